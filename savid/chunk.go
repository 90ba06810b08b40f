package savid

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/parallel"
	"github.com/colonnade-da/colonnade/internal/rs"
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
	rs.New(m.shape.Columns).Encode(m.columns(), indices, func(slot, row int, part fr.Vector) {
		encoded := chunks[slot].Entries[row*EntrySize:]
		for i := range part {
			fr.BigEndian.PutElement((*[EntrySize]byte)(encoded[i*EntrySize:]), part[i])
		}
	})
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
	rs.New(shape.Columns).Decode(m.columns(), indices, func(slot, row int, part fr.Vector) {
		decodeEntries(part, chunks[slot].Entries[row*EntrySize:])
	})
	return m, nil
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
	for at := 0; at < len(chunk.Entries); at += EntrySize {
		if chunk.Entries[at] >= fieldOrder[0] && bytes.Compare(chunk.Entries[at:at+EntrySize], fieldOrder) >= 0 {
			return fmt.Errorf("entry %d of chunk %d is not below the order of the field", at/EntrySize, chunk.Index)
		}
	}
	return nil
}

// decodeEntries fills part from entries that flaw has found to be canonical.
func decodeEntries(part fr.Vector, encoded []byte) {
	for i := range part {
		part[i], _ = fr.BigEndian.Element((*[EntrySize]byte)(encoded[i*EntrySize:]))
	}
}
