// Package zip215 verifies Ed25519 signatures by the rules of ZIP 215, under which
// a batch passes exactly when each signature does, as fraud proofs need. Start
// at [Verify].
package zip215

import "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

var rules = &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}

// Verify checks one signature.
func Verify(key [32]byte, message []byte, signature [64]byte) bool {
	return ed25519.VerifyWithOptions(key[:], message, signature[:], rules)
}

// Batch checks many signatures at less than half the cost.
type Batch struct{ inner *ed25519.BatchVerifier }

// NewBatch returns a batch with room for so many signatures.
func NewBatch(count int) Batch {
	return Batch{ed25519.NewBatchVerifierWithCapacity(count).ForceNoPublicKeyExpansion()}
}

// Add enters a signature.
func (b Batch) Add(key [32]byte, message []byte, signature [64]byte) {
	b.inner.AddWithOptions(key[:], message, signature[:], rules)
}

// Verify reports whether the batch has signatures, and all hold.
func (b Batch) Verify() bool { return b.inner.VerifyBatchOnly(nil) }
