// Package savid is the codec of Semi-AVID-PR: it commits to data, codes it into
// chunks of which any k give it back, and lets anyone check a chunk against the
// commitment, with no proof attached and no way to commit to a wrong encoding.
//
// A sender starts at [NewMatrix], and calls [Matrix.Commit] and [Matrix.Chunks].
// A receiver starts at [ParseCommitments], and calls [Commitments.Check] and
// [Decode]. [Matrix.Open] proves single entries, in the form that EIP-4844 and
// Ethereum's point-evaluation precompile take. All of it uses every core.
// docs/formats.md specifies the bytes.
package savid

import (
	"fmt"

	"github.com/colonnade-da/colonnade/savid/internal/kzg"
)

const (
	// EntrySize is the length of an encoded entry: a big-endian element of the
	// scalar field of BLS12-381.
	EntrySize = 32
	// PackedSize is how many bytes of data an entry carries, unless the mode is raw.
	PackedSize = 31
	// MaxColumns is the largest k.
	MaxColumns = 4096
	// MaxChunks is the number of chunks that a matrix has; indices lie below it.
	MaxChunks = 1 << 16
	// MaxSize is the length of the longest data, 64 GiB.
	MaxSize = 1 << 36
)

// Mode says how data becomes entries.
type Mode uint8

const (
	// ModeBytes packs any data, 31 bytes to an entry.
	ModeBytes Mode = iota
	// ModeRaw reads the data as 32-byte entries, like an EIP-4844 blob.
	ModeRaw
	// ModeBlinded packs like ModeBytes and adds random rows and a random column,
	// so that one chunk of index k or above tells nothing about the data.
	ModeBlinded
)

// Shape is all that decides the layout of a matrix. The commitment binds it.
type Shape struct {
	Mode    Mode
	Columns int   // k: how many chunks it takes to decode
	Size    int64 // of the data, in bytes
}

// Validate reports why no matrix has this shape, if none has. The other methods
// need a valid shape.
func (s Shape) Validate() error {
	switch {
	case s.Mode > ModeBlinded:
		return fmt.Errorf("unknown codec mode %d", s.Mode)
	case s.Columns < 1 || s.Columns > MaxColumns:
		return fmt.Errorf("the number of columns must be from 1 to %d, not %d", MaxColumns, s.Columns)
	case s.Mode == ModeBlinded && s.Columns < 2:
		return fmt.Errorf("blinding needs at least 2 columns, not %d", s.Columns)
	case s.Size < 0 || s.Size > MaxSize:
		return fmt.Errorf("the size must be from 0 to %d bytes, not %d", int64(MaxSize), s.Size)
	case s.Mode == ModeRaw && s.Size%EntrySize != 0:
		return fmt.Errorf("raw data must be a multiple of %d bytes long, not %d", EntrySize, s.Size)
	}
	return nil
}

// Rows returns L, the number of entries in a column and in a chunk.
func (s Shape) Rows() int {
	rows := s.dataRows()
	if s.Mode == ModeBlinded {
		rows += ceilDiv(rows, kzg.StripeRows-1)
	}
	return rows
}

// ChunkSize returns the length of a chunk's entries in bytes.
func (s Shape) ChunkSize() int { return s.Rows() * EntrySize }

// CommitmentsSize returns the length of the column commitments in bytes.
func (s Shape) CommitmentsSize() int { return s.Columns * s.stripes() * kzg.PointSize }

func (s Shape) stripes() int { return ceilDiv(s.Rows(), kzg.StripeRows) }

// bytesPerEntry is how much of the data one entry holds.
func (s Shape) bytesPerEntry() int {
	if s.Mode == ModeRaw {
		return EntrySize
	}
	return PackedSize
}

func (s Shape) dataColumns() int {
	if s.Mode == ModeBlinded {
		return s.Columns - 1
	}
	return s.Columns
}

func (s Shape) dataRows() int {
	return max(1, ceilDiv(ceilDiv(int(s.Size), s.bytesPerEntry()), s.dataColumns()))
}

// locate returns the cell of a data entry, both counted column by column, and how
// many entries from that one on lie side by side. Only blinding, with its random
// rows, sets entries and cells apart.
func (s Shape) locate(entry int) (cell, adjacent int) {
	dataRows := s.dataRows()
	if s.Mode != ModeBlinded {
		return entry, s.Columns*dataRows - entry
	}
	const perStripe = kzg.StripeRows - 1
	row := entry % dataRows
	return entry/dataRows*s.Rows() + row + row/perStripe + 1, min(dataRows-row, perStripe-row%perStripe)
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
