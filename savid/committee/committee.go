// Package committee disperses data to n members, of which t may be faulty, for
// a certificate that anyone can check offline and that guarantees the data can
// be retrieved. These are Disperse, Verify and Retrieve of Semi-AVID-PR.
//
// Start at [New], or at [NewBLS] for certificates with one aggregate signature.
// A disperser or a reader is a [Client], a verifier calls
// [Committee.Verify], and a storage node is a [Member]. The package does no I/O
// of its own: bring a [Transport] and a [Storage], or use the savid command,
// which has both. docs/committee.md states the guarantees and the formats.
package committee

import (
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/crypto/sha3"

	"github.com/colonnade-da/colonnade/internal/base/bls"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	// MaxMembers is the largest n.
	MaxMembers = 1024
	// MaxSize is the length of the longest data that a committee takes, 4 GiB.
	MaxSize = 4 << 30
	// MaxChunkSize bounds one member's share of it, 512 MiB.
	MaxChunkSize = 512 << 20
)

// Committee is an ordered list of members and the number of them that may be
// faulty. It never changes.
type Committee struct {
	id      [32]byte
	faults  int
	members []Address
	numbers map[Address]int
	keys    []bls.PublicKey // by member number; nil unless the scheme is BLS
}

// New returns the ECDSA committee of these members, which tolerates the given
// number of faulty ones. That must be fewer than half.
func New(faults int, members []Address) (*Committee, error) {
	n := len(members)
	if err := CheckSize(n, faults); err != nil {
		return nil, err
	}
	c := &Committee{faults: faults, members: slices.Clone(members), numbers: make(map[Address]int, n)}
	preimage := binary.BigEndian.AppendUint32([]byte("colonnade/committee/v1"), uint32(faults))
	preimage = binary.BigEndian.AppendUint32(preimage, uint32(n))
	for m, address := range members {
		if address == (Address{}) { // what the EVM's ecrecover yields for a bad signature
			return nil, fmt.Errorf("members[%d].address: it is missing or zero", m)
		}
		if first, repeated := c.numbers[address]; repeated {
			return nil, fmt.Errorf("members[%d].address: %s repeats members[%d]", m, address, first)
		}
		c.numbers[address] = m
		preimage = append(preimage, address[:]...)
	}
	c.id = keccak256(preimage)
	return c, nil
}

// CheckSize reports why no committee has these numbers, if none has.
func CheckSize(members, faults int) error {
	if members < 1 || members > MaxMembers {
		return fmt.Errorf("members: there must be from 1 to %d, not %d", MaxMembers, members)
	}
	if most := (members - 1) / 2; faults < 0 || faults > most {
		return fmt.Errorf("faults: it must be less than half of the %d members, so from 0 to %d, not %d", members, most, faults)
	}
	return nil
}

// Scheme returns how the members sign.
func (c *Committee) Scheme() Scheme {
	if c.keys != nil {
		return SchemeBLS
	}
	return SchemeECDSA
}

// ID hashes the scheme, the number of faults, the addresses and any BLS keys.
// Every receipt is bound to it.
func (c *Committee) ID() [32]byte { return c.id }

// Members returns the addresses in order. A member's number is its place here.
func (c *Committee) Members() []Address { return slices.Clone(c.members) }

// Size returns n.
func (c *Committee) Size() int { return len(c.members) }

// Faults returns t.
func (c *Committee) Faults() int { return c.faults }

// Quorum returns q = n - t, the number of receipts in a certificate.
func (c *Committee) Quorum() int { return c.Size() - c.faults }

// Columns returns k = n - 2t: so many of any q signers are honest.
func (c *Committee) Columns() int { return c.Quorum() - c.faults }

// CheckShape reports why the committee takes no matrix of this shape, if so.
func (c *Committee) CheckShape(shape savid.Shape) error {
	if shape.Mode == savid.ModeBlinded && c.Columns() < 2 {
		return fmt.Errorf("blinding needs n - 2t >= 2, and this committee has n = %d and t = %d", c.Size(), c.faults)
	}
	if err := shape.Validate(); err != nil {
		return err
	}
	switch {
	case shape.Columns != c.Columns():
		// With more columns, the honest signers alone could not rebuild the data.
		return fmt.Errorf("the matrix has %d columns, and this committee takes only %d", shape.Columns, c.Columns())
	case shape.Size > MaxSize:
		return fmt.Errorf("%d bytes are over the limit of %d GiB for one dispersal", shape.Size, MaxSize>>30)
	case shape.ChunkSize() > MaxChunkSize:
		return fmt.Errorf("%d bytes in %d columns make chunks over the limit of %d MiB", shape.Size, shape.Columns, MaxChunkSize>>20)
	}
	return nil
}

// chunkIndex returns which chunk is a member's. Blinding skips the plain columns.
func (c *Committee) chunkIndex(member int, mode savid.Mode) int {
	if mode == savid.ModeBlinded {
		return c.Columns() + member
	}
	return member
}

func keccak256(data []byte) [32]byte {
	hash := sha3.NewLegacyKeccak256()
	hash.Write(data)
	return [32]byte(hash.Sum(nil))
}
