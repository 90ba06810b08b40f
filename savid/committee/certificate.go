package committee

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/bls"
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
	// Signatures are the receipts of an ECDSA committee.
	Signatures []Signature
	// Aggregate takes their place for a BLS committee.
	Aggregate *Aggregate `json:",omitempty"`
}

// The binary form has a version for each scheme.
const (
	ecdsaVersion = 1
	blsVersion   = 2
)

const (
	certificateHead = 1 + len(savid.Commitment{}) + 8
	signatureSize   = len(Signature{})
)

var errBothSchemes = fmt.Errorf("%w: it has both ECDSA signatures and a BLS aggregate", ErrInvalid)

// MarshalBinary returns 1 || C || expiry || signatures, or for a BLS committee
// 2 || C || expiry || bitmap || signature.
func (c *Certificate) MarshalBinary() ([]byte, error) {
	encoded := append([]byte{ecdsaVersion}, c.Commitment[:]...)
	encoded = binary.BigEndian.AppendUint64(encoded, uint64(c.Expiry))
	if c.Aggregate != nil {
		if len(c.Signatures) > 0 {
			return nil, errBothSchemes
		}
		encoded[0] = blsVersion
		return slices.Concat(encoded, c.Aggregate.Bitmap, c.Aggregate.Signature[:]), nil
	}
	for _, signature := range c.Signatures {
		encoded = append(encoded, signature[:]...)
	}
	return encoded, nil
}

// UnmarshalBinary reads what MarshalBinary wrote. It fails with [ErrInvalid], or
// for a later version, which it cannot judge, with [errors.ErrUnsupported].
func (c *Certificate) UnmarshalBinary(encoded []byte) error {
	if len(encoded) > 0 && encoded[0] > blsVersion {
		return fmt.Errorf("%w: the certificate is of version %d, and this release reads up to version %d", errors.ErrUnsupported, encoded[0], blsVersion)
	}
	var read Certificate
	switch rest := len(encoded) - certificateHead; {
	case len(encoded) > 0 && encoded[0] == blsVersion:
		bitmap := rest - bls.SignatureSize
		if bitmap < 1 || bitmap > bitmapSize(MaxMembers) {
			return fmt.Errorf("%w: its %d bytes are not a version, a commitment, an expiry, a bitmap of up to %d members and a signature", ErrInvalid, len(encoded), MaxMembers)
		}
		read.Aggregate = &Aggregate{slices.Clone(encoded[certificateHead:][:bitmap]), BLSSignature(encoded[certificateHead+bitmap:])}
	case rest < 0 || rest%signatureSize != 0 || rest > MaxMembers*signatureSize || encoded[0] != ecdsaVersion:
		return fmt.Errorf("%w: its %d bytes are not a version, a commitment, an expiry and up to %d signatures", ErrInvalid, len(encoded), MaxMembers)
	default:
		for signature := range slices.Chunk(encoded[certificateHead:], signatureSize) {
			read.Signatures = append(read.Signatures, Signature(signature))
		}
	}
	read.Commitment, read.Expiry = savid.Commitment(encoded[1:]), int64(binary.BigEndian.Uint64(encoded[certificateHead-8:]))
	*c = read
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

// Signers returns the number of the member behind each signature, or in the
// bitmap, whatever the time. It fails with [ErrInvalid] unless they are a quorum
// of distinct members.
func (c *Committee) Signers(certificate *Certificate) (signers []int, err error) {
	claim := c.Claim(certificate.Commitment, certificate.Expiry)
	switch aggregated := certificate.Aggregate != nil; {
	case aggregated && len(certificate.Signatures) > 0:
		return nil, errBothSchemes
	case aggregated && c.Scheme() != SchemeBLS:
		err = errors.New("it is a BLS committee's, and this committee signs with ECDSA")
	case aggregated:
		signers, err = c.aggregateSigners(claim, certificate.Aggregate)
	case c.Scheme() == SchemeBLS:
		err = errors.New("it has no aggregate signature, and this committee signs with BLS")
	default:
		signers, err = c.recoverSigners(claim, certificate.Signatures)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return signers, nil
}

func (c *Committee) recoverSigners(claim [32]byte, signatures []Signature) (signers []int, _ error) {
	if count := len(signatures); count < c.Quorum() || count > c.Size() {
		return nil, fmt.Errorf("it has %d signatures, and this committee needs %d of its %d members", count, c.Quorum(), c.Size())
	}
	for i, signature := range signatures {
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
			return nil, fmt.Errorf("signatures[%d]: %w", i, err)
		}
		signers = append(signers, member)
	}
	return signers, nil
}

// EVMProof returns what the committee's verifier contract takes. For ECDSA that is
// the signatures, sorted by signer and concatenated, which StarkEx's committee
// contract also takes along with the [Committee.Claim]. For BLS it is the bitmap,
// and then the signature in the 256 bytes of EIP-2537.
// It fails as [Committee.Signers] does.
func (c *Committee) EVMProof(certificate *Certificate) ([]byte, error) {
	signers, err := c.Signers(certificate)
	if err != nil {
		return nil, err
	}
	if aggregate := certificate.Aggregate; aggregate != nil {
		signature, err := bls.ParseSignature(aggregate.Signature)
		return slices.Concat(aggregate.Bitmap, signature.EVM()), err
	}
	receipts := make(map[int]receipt, len(signers))
	for i, member := range signers {
		receipts[member] = receipt{ecdsa: certificate.Signatures[i]}
	}
	var proof []byte
	for _, signature := range c.byAddress(receipts) {
		proof = append(proof, signature[:]...)
	}
	return proof, nil
}

// byAddress orders receipts, which are keyed by member number.
func (c *Committee) byAddress(receipts map[int]receipt) []Signature {
	var sorted []Signature
	for _, member := range slices.SortedFunc(maps.Keys(receipts), func(a, b int) int { return bytes.Compare(c.members[a][:], c.members[b][:]) }) {
		sorted = append(sorted, receipts[member].ecdsa)
	}
	return sorted
}

func expired(expiry int64, at time.Time) bool { return at.Unix() >= expiry }

func formatExpiry(expiry int64) string { return time.Unix(expiry, 0).UTC().Format(time.RFC3339) }
