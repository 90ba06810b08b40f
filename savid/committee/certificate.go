package committee

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/savid"
)

var (
	// ErrInvalid says that a certificate proves nothing, and never did.
	ErrInvalid = errors.New("the certificate is invalid")
	// ErrExpired says that a certificate is genuine, but its time is over.
	ErrExpired = errors.New("the certificate expired")
)

// Certificate is a quorum's promise to keep its chunks of a matrix until the expiry.
type Certificate struct {
	Commitment savid.Commitment
	Expiry     int64 // in Unix seconds
	Signatures []Signature
}

const (
	certificateVersion = 1
	certificateHead    = 1 + len(savid.Commitment{}) + 8
	signatureSize      = len(Signature{})
)

// MarshalBinary returns version || C || expiry || signatures.
func (c *Certificate) MarshalBinary() ([]byte, error) {
	encoded := append([]byte{certificateVersion}, c.Commitment[:]...)
	encoded = binary.BigEndian.AppendUint64(encoded, uint64(c.Expiry))
	for _, signature := range c.Signatures {
		encoded = append(encoded, signature[:]...)
	}
	return encoded, nil
}

// UnmarshalBinary reads what MarshalBinary wrote. It fails with [ErrInvalid], or
// for a later version, which it cannot judge, with [errors.ErrUnsupported].
func (c *Certificate) UnmarshalBinary(encoded []byte) error {
	if len(encoded) > 0 && encoded[0] > certificateVersion {
		return fmt.Errorf("%w: the certificate is of version %d, and this release reads version %d", errors.ErrUnsupported, encoded[0], certificateVersion)
	}
	rest := len(encoded) - certificateHead
	if rest < 0 || rest%signatureSize != 0 || rest > MaxMembers*signatureSize || encoded[0] != certificateVersion {
		return fmt.Errorf("%w: its %d bytes are not a version, a commitment, an expiry and up to %d signatures", ErrInvalid, len(encoded), MaxMembers)
	}
	*c = Certificate{Commitment: savid.Commitment(encoded[1:]), Expiry: int64(binary.BigEndian.Uint64(encoded[certificateHead-8:]))}
	for signature := range slices.Chunk(encoded[certificateHead:], signatureSize) {
		c.Signatures = append(c.Signatures, Signature(signature))
	}
	return nil
}

// Claim returns the hash that a member signs for its chunk of a commitment.
func (c *Committee) Claim(commitment savid.Commitment, expiry int64) [32]byte {
	preimage := slices.Concat([]byte("colonnade/ack/v1"), c.id[:], commitment[:])
	return keccak256(binary.BigEndian.AppendUint64(preimage, uint64(expiry)))
}

// Verify returns nil if the certificate guarantees that the data behind the
// commitment can be retrieved at the given time. It fails with [ErrInvalid], or
// if only the time is wrong with [ErrExpired].
func (c *Committee) Verify(certificate *Certificate, commitment savid.Commitment, at time.Time) error {
	if certificate.Commitment != commitment {
		return fmt.Errorf("%w: it is for the commitment %s, not %s", ErrInvalid, certificate.Commitment, commitment)
	}
	if _, err := c.Signers(certificate); err != nil {
		return err
	}
	if expired(certificate.Expiry, at) {
		return fmt.Errorf("%w at %s", ErrExpired, formatExpiry(certificate.Expiry))
	}
	return nil
}

// Signers returns the number of the member behind each signature, whatever the
// time. It fails with [ErrInvalid] unless they are a quorum of distinct members.
func (c *Committee) Signers(certificate *Certificate) ([]int, error) {
	if count := len(certificate.Signatures); count < c.Quorum() || count > c.Size() {
		return nil, fmt.Errorf("%w: it has %d signatures, and this committee needs %d of its %d members", ErrInvalid, count, c.Quorum(), c.Size())
	}
	claim := c.Claim(certificate.Commitment, certificate.Expiry)
	var signers []int
	for i, signature := range certificate.Signatures {
		address, err := signature.signer(claim)
		member, known := c.numbers[address]
		switch {
		case err != nil:
		case !known:
			err = errors.New("no member signed this: it is a stranger's, or for another committee, commitment or expiry")
		case slices.Contains(signers, member):
			err = fmt.Errorf("it repeats the signer %s", address)
		}
		if err != nil {
			return nil, fmt.Errorf("%w: signatures[%d]: %w", ErrInvalid, i, err)
		}
		signers = append(signers, member)
	}
	return signers, nil
}

// EVMProof returns the signatures sorted by signer and concatenated, which is
// what StarkEx's committee contract takes along with the [Committee.Claim].
// It fails as [Committee.Signers] does.
func (c *Committee) EVMProof(certificate *Certificate) ([]byte, error) {
	signers, err := c.Signers(certificate)
	if err != nil {
		return nil, err
	}
	receipts := make(map[int]Signature, len(signers))
	for i, member := range signers {
		receipts[member] = certificate.Signatures[i]
	}
	var proof []byte
	for _, signature := range c.byAddress(receipts) {
		proof = append(proof, signature[:]...)
	}
	return proof, nil
}

// byAddress orders receipts, which are keyed by member number.
func (c *Committee) byAddress(receipts map[int]Signature) []Signature {
	var sorted []Signature
	for _, member := range slices.SortedFunc(maps.Keys(receipts), func(a, b int) int { return bytes.Compare(c.members[a][:], c.members[b][:]) }) {
		sorted = append(sorted, receipts[member])
	}
	return sorted
}

func expired(expiry int64, at time.Time) bool { return at.Unix() >= expiry }

func formatExpiry(expiry int64) string { return time.Unix(expiry, 0).UTC().Format(time.RFC3339) }
