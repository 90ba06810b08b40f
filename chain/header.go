package chain

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/colonnade-da/colonnade/internal/base/zip215"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	// HeaderSize is the length of an encoded header.
	HeaderSize = 253
	// MaxHeight is the greatest height that a header can have.
	MaxHeight = 1<<53 - 1 // exact as a JSON number

	headerVersion = 1
	// expansion is how many chunks a block has for each column.
	expansion = 4
)

// ErrUnsupported marks a version or state machine that this program does not
// know. It is never evidence against a peer or a producer.
var ErrUnsupported = errors.New("not supported by this version")

// Header is what a producer signs for a block. Its fields are encoded in this
// order, big-endian, after a version byte.
type Header struct {
	Chain      Hash
	Height     uint64 // from 1
	Parent     Hash   // of the header before; at height 1, the chain's id
	Time       uint64 // Unix milliseconds
	Size       uint64 // of the block, in bytes
	Records    uint32
	RootBefore Hash
	RootAfter  Hash
	Commitment savid.Commitment
	Signature  ledger.Signature
}

// ParseHeader decodes a header. Nothing is known of it until [Chain.Verify].
func ParseHeader(data []byte) (h Header, err error) {
	if len(data) > 0 && data[0] != headerVersion {
		return h, fmt.Errorf("header version %d is %w", data[0], ErrUnsupported)
	}
	if len(data) != HeaderSize {
		return h, fmt.Errorf("a header has %d bytes, not %d", HeaderSize, len(data))
	}
	if _, err = binary.Decode(data[1:], binary.BigEndian, &h); err == nil && (h.Height < 1 || h.Height > MaxHeight) {
		return Header{}, fmt.Errorf("no header has the height %d", h.Height)
	}
	return h, err
}

// Bytes returns the header's one encoding.
func (h Header) Bytes() []byte {
	out, _ := binary.Append(append(make([]byte, 0, HeaderSize), headerVersion), binary.BigEndian, &h) // every field has a fixed size
	return out
}

// Hash identifies the header. It leaves out the signature.
func (h Header) Hash() Hash { return sha256.Sum256(h.signedPart()) }

func (h Header) signedPart() []byte {
	return append([]byte("colonnade/header/v1"), h.Bytes()[:HeaderSize-len(h.Signature)]...)
}

// Signed returns the header with the key's signature.
func (h Header) Signed(key ed25519.PrivateKey) Header {
	h.Signature = ledger.Signature(ed25519.Sign(key, h.signedPart()))
	return h
}

// Verify returns nil if the chain's producer signed the header for this chain.
func (c *Chain) Verify(h Header) error {
	if h.Chain != c.ID {
		return fmt.Errorf("the header is not of the chain %q", c.Name)
	}
	if !zip215.Verify(c.Producer, h.signedPart(), h.Signature) {
		return fmt.Errorf("the header is not signed by the producer of the chain %q", c.Name)
	}
	return nil
}

// Shape returns the block's matrix, which follows from its size: k is the least
// power of two with 16k² ≥ size. For a size that no network allows, the shape
// is not valid.
func (h Header) Shape() savid.Shape {
	if h.Size > maxBlockLimit {
		return savid.Shape{}
	}
	k := 1
	for uint64(16*k*k) < h.Size {
		k *= 2
	}
	return savid.Shape{Mode: savid.ModeBytes, Columns: k, Size: int64(h.Size)}
}

// Chunks returns n, the number of chunks that the block is coded into.
func (h Header) Chunks() int { return expansion * h.Shape().Columns }

// Cell returns the entry that holds the block's byte at offset. The header's
// shape must be valid.
func (h Header) Cell(offset int) savid.Cell {
	entry, rows := offset/savid.PackedSize, h.Shape().Rows()
	return savid.Cell{Row: entry % rows, Column: entry / rows}
}
