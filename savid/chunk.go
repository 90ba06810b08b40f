package savid

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
	"github.com/colonnade-da/colonnade/savid/internal/rs"
)

// Chunk is one coded column. The first k chunks are the matrix's own columns.
type Chunk struct {
	Index   int
	Entries []byte // one 32-byte entry per row
}

// Chunks computes the chunks with the given indices. Asking for many at once is
// far cheaper than asking for each.
//
// Of a blinded matrix, hand out only indices k and above: the first k are the
// plain columns.
func (m *Matrix) Chunks(indices []int) ([]Chunk, error) {
	chunks := make([]Chunk, len(indices))
	for i, index := range indices {
		if err := checkIndex(index); err != nil {
			return nil, err
		}
		chunks[i] = Chunk{index, make([]byte, m.shape.ChunkSize())}
	}
	rs.New(m.shape.Columns).Encode(m.columns(), indices, entriesOf(chunks))
	return chunks, nil
}

// Decode rebuilds a matrix from any k or more distinct chunks. It is the
// committed matrix only if they have passed [Commitments.Check].
func Decode(shape Shape, chunks []Chunk) (*Matrix, error) {
	if err := shape.Validate(); err != nil {
		return nil, err
	}
	// The lowest indices touch the fewest cosets, and plain columns cost nothing.
	chunks = slices.SortedFunc(slices.Values(chunks), func(a, b Chunk) int { return cmp.Compare(a.Index, b.Index) })
	chunks = slices.CompactFunc(chunks, func(a, b Chunk) bool { return a.Index == b.Index })
	if len(chunks) < shape.Columns {
		return nil, fmt.Errorf("decoding needs %d distinct chunks, and there are %d", shape.Columns, len(chunks))
	}
	chunks = chunks[:shape.Columns]
	indices := make([]int, len(chunks))
	for i, flaw := range shape.flaws(chunks) {
		if flaw != nil {
			return nil, flaw
		}
		indices[i] = chunks[i].Index
	}
	m := emptyMatrix(shape)
	rs.New(shape.Columns).Decode(m.columns(), indices, entriesOf(chunks))
	return m, nil
}

func entriesOf(chunks []Chunk) [][]byte {
	entries := make([][]byte, len(chunks))
	for i := range chunks {
		entries[i] = chunks[i].Entries
	}
	return entries
}

func checkIndex(index int) error {
	if index < 0 || index >= MaxChunks {
		return fmt.Errorf("a chunk's index must be from 0 to %d, not %d", MaxChunks-1, index)
	}
	return nil
}

var fieldOrder = fr.Modulus().Bytes()

// flaws says for each chunk why it cannot be one of any matrix of this shape.
func (s Shape) flaws(chunks []Chunk) []error {
	flaws := make([]error, len(chunks))
	parallel.Ranges(len(chunks), 1+32768/s.Rows(), func(from, to int) {
		for i := from; i < to; i++ {
			flaws[i] = s.flaw(chunks[i])
		}
	})
	return flaws
}

func (s Shape) flaw(chunk Chunk) error {
	if err := checkIndex(chunk.Index); err != nil {
		return err
	}
	if len(chunk.Entries) != s.ChunkSize() {
		return fmt.Errorf("chunk %d is %d bytes long, want %d", chunk.Index, len(chunk.Entries), s.ChunkSize())
	}
	if entry := firstUnreduced(chunk.Entries); entry >= 0 {
		return fmt.Errorf("entry %d of chunk %d is not below the order of the field", entry, chunk.Index)
	}
	return nil
}

// firstUnreduced returns the number of the first entry that is not below the
// order of the field, or -1.
func firstUnreduced(entries []byte) int {
	top := binary.BigEndian.Uint64(fieldOrder)
	for at := 0; at < len(entries); at += EntrySize {
		entry := entries[at : at+EntrySize]
		if binary.BigEndian.Uint64(entry) >= top && bytes.Compare(entry, fieldOrder) >= 0 {
			return at / EntrySize
		}
	}
	return -1
}
