package committee

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/internal/base/bls"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
)

// BLSKey is a public key: a compressed point of G1 on BLS12-381.
type BLSKey [48]byte

// MarshalText implements [encoding.TextMarshaler].
func (k BLSKey) MarshalText() ([]byte, error) { return []byte(hexutil.Encode(k[:])), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (k *BLSKey) UnmarshalText(text []byte) error { return hexutil.DecodeInto(k[:], string(text)) }

// BLSSignature is a compressed point of G2: a receipt, the sum of several, or a
// proof of possession.
type BLSSignature [96]byte

// MarshalText implements [encoding.TextMarshaler].
func (s BLSSignature) MarshalText() ([]byte, error) { return []byte(hexutil.Encode(s[:])), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *BLSSignature) UnmarshalText(text []byte) error {
	return hexutil.DecodeInto(s[:], string(text))
}

// BLSMember is all that a BLS committee knows of a member.
type BLSMember struct {
	// Address names the member on the network.
	Address Address
	// Key verifies its receipts.
	Key BLSKey
	// Proof shows that somebody knows the secret of Key. Without that, a member
	// could choose a key that cancels the others', and sign for them all.
	Proof BLSSignature
}

// BLSMember returns what the owner of k hands in to join a BLS committee. The BLS
// secret is derived from k, so a member has only one secret to keep.
func (k *Key) BLSMember() BLSMember {
	secret := k.blsSecret()
	return BLSMember{k.Address(), secret.Public().Bytes(), secret.ProvePossession().Bytes()}
}

func (k *Key) blsSecret() *bls.SecretKey { return bls.DeriveKey(k.Secret(), "colonnade/bls-key/v1") }

// Check reports why the member's key cannot count, if so.
func (m BLSMember) Check() error {
	_, err := m.provenKey()
	return err
}

func (m BLSMember) provenKey() (none bls.PublicKey, _ error) {
	switch {
	case m.Key == BLSKey{}:
		return none, errors.New("bls_key: it is missing")
	case m.Proof == BLSSignature{}:
		return none, errors.New("bls_proof: it is missing")
	}
	key, err := bls.ParseKey(m.Key)
	if err != nil {
		return none, fmt.Errorf("bls_key: %w", err)
	}
	proof, err := bls.ParseSignature(m.Proof)
	if err != nil {
		return none, fmt.Errorf("bls_proof: %w", err)
	}
	if !key.VerifyPossession(proof) {
		return none, errors.New("bls_proof: it does not prove possession of this bls_key")
	}
	return key, nil
}

// NewBLS is [New] for a committee whose certificates have one aggregate signature.
// It checks every member's proof of possession.
//
// Nothing shows that a member's Key belongs to its Address. So before you rely on a
// list that somebody else has put together, compare its [Committee.ID] with the id
// that the members agreed on.
func NewBLS(faults int, members []BLSMember) (*Committee, error) {
	addresses := make([]Address, len(members))
	for m, member := range members {
		addresses[m] = member.Address
	}
	c, err := New(faults, addresses)
	if err != nil {
		return nil, err
	}
	if c.keys, err = provenKeys(members); err != nil {
		return nil, err
	}
	// The roster is a chain of hashes, so that a contract can compute it over several transactions.
	var roster [32]byte
	numbers := map[BLSKey]int{}
	for m, member := range members {
		if first, repeated := numbers[member.Key]; repeated {
			return nil, fmt.Errorf("members[%d].bls_key: it repeats that of members[%d]", m, first)
		}
		numbers[member.Key] = m
		roster = keccak256(slices.Concat(roster[:], member.Address[:], member.Key[:]))
	}
	preimage := binary.BigEndian.AppendUint32([]byte("colonnade/committee/bls/v1"), uint32(faults))
	c.id = keccak256(append(binary.BigEndian.AppendUint32(preimage, uint32(len(members))), roster[:]...))
	return c, nil
}

// provenKeys names the first member whose key cannot count.
func provenKeys(members []BLSMember) ([]bls.PublicKey, error) {
	keys, failures := make([]bls.PublicKey, len(members)), make([]error, len(members))
	var checks errgroup.Group
	checks.SetLimit(runtime.GOMAXPROCS(0))
	for m, member := range members {
		checks.Go(func() (err error) {
			if keys[m], err = member.provenKey(); err != nil {
				failures[m] = fmt.Errorf("members[%d].%w", m, err)
			}
			return err
		})
	}
	if checks.Wait() != nil {
		return nil, cmp.Or(failures...)
	}
	return keys, nil
}

// Aggregate stands for all receipts in a BLS committee's certificate.
type Aggregate struct {
	// Bitmap has a bit for each member, in as few bytes as hold them. Member m has
	// signed if Bitmap[m/8] has the bit 1<<(m%8).
	Bitmap []byte
	// Signature is the sum of those members' receipts.
	Signature BLSSignature
}

func bitmapSize(members int) int { return (members + 7) / 8 }

// aggregate sums receipts that have been checked, and are keyed by member number.
func (c *Committee) aggregate(receipts map[int]receipt) *Aggregate {
	bitmap := make([]byte, bitmapSize(c.Size()))
	var sum bls.Signature
	for member, receipt := range receipts {
		bitmap[member/8] |= 1 << (member % 8)
		sum = sum.Add(receipt.bls)
	}
	return &Aggregate{bitmap, sum.Bytes()}
}

// aggregateSigners returns the members in the bitmap, if they are a quorum and signed the claim.
func (c *Committee) aggregateSigners(claim [32]byte, aggregate *Aggregate) (signers []int, _ error) {
	if size := len(aggregate.Bitmap); size != bitmapSize(c.Size()) {
		return nil, fmt.Errorf("its bitmap has %d bytes, and this committee's %d members take %d", size, c.Size(), bitmapSize(c.Size()))
	}
	var keys []bls.PublicKey
	for member := range 8 * len(aggregate.Bitmap) {
		if aggregate.Bitmap[member/8]&(1<<(member%8)) == 0 {
			continue
		}
		if member >= c.Size() {
			return nil, fmt.Errorf("its bitmap names member %d, and this committee's last is %d", member, c.Size()-1)
		}
		signers, keys = append(signers, member), append(keys, c.keys[member])
	}
	if len(signers) < c.Quorum() {
		return nil, fmt.Errorf("it has %d signers, and this committee needs %d of its %d members", len(signers), c.Quorum(), c.Size())
	}
	signature, err := bls.ParseSignature(aggregate.Signature)
	if err != nil {
		return nil, fmt.Errorf("signature: %w", err)
	}
	if !bls.SumKeys(keys).Verify(claim[:], signature) {
		return nil, errors.New("signature: the members in the bitmap did not sign this: it is others', or for another committee, commitment or expiry")
	}
	return signers, nil
}
