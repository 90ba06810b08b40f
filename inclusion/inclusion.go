// Package inclusion proves that bytes are part of committed data, to someone who has
// none of the rest. Every proof is checked offline.
//
// A [Range] shows what lies at an offset of the data behind a commitment C; start at
// [ProveRange] and [ParseRange]. A [Blob] shows that a blob is in the block of a signed
// header; start at [ParseBlob]. docs/proofs.md specifies the files.
package inclusion

import (
	"errors"
	"fmt"

	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/savid"
)

// MaxFileSize bounds a proof's file. That of the largest blob has 530 MiB.
const MaxFileSize = 600 << 20

const version = 1

// parseFile reads a proof's file into a struct. stated must point to that struct's version.
func parseFile(text []byte, into any, stated *int) error {
	if len(text) > MaxFileSize {
		return fmt.Errorf("a proof has at most %d MiB", MaxFileSize>>20)
	}
	if err := textfile.ParseVersioned(text, version, into); err != nil {
		return err
	}
	if *stated != version {
		return errors.New("version: it is missing")
	}
	return nil
}

// A span is some adjacent entries within one stripe. A stripe is the part of a column
// that one KZG commitment covers.
type span struct {
	first savid.Cell
	count int
}

func (s span) cell(i int) savid.Cell { return savid.Cell{Row: s.first.Row + i, Column: s.first.Column} }

// stripe returns the whole stripe that the span lies in.
func (s span) stripe(shape savid.Shape) span {
	top := s.first.Row - s.first.Row%savid.StripeRows
	return span{savid.Cell{Row: top, Column: s.first.Column}, min(savid.StripeRows, shape.Rows()-top)}
}

// within cuts the span's entries out of a longer run of its column's entries. That run
// begins at the given row.
func (s span) within(entries []byte, row int) []byte {
	return entries[(s.first.Row-row)*savid.EntrySize:][:s.count*savid.EntrySize]
}

// An extent is a range of bytes. Its shape is valid, and it lies within the data.
type extent struct {
	shape          savid.Shape
	offset, length int64
}

// spans returns the entries that hold the bytes, in the order of the data.
func (e extent) spans() (spans []span) {
	width := int64(savid.PackedSize)
	if e.shape.Mode == savid.ModeRaw {
		width = savid.EntrySize
	}
	for entry, last := e.offset/width, (e.offset+e.length-1)/width; e.length > 0 && entry <= last; {
		var s span
		s.first, _ = e.shape.Find(entry * width)
		stripe := s.stripe(e.shape)
		s.count = min(int(last-entry+1), stripe.first.Row+stripe.count-s.first.Row)
		spans, entry = append(spans, s), entry+int64(s.count)
	}
	return spans
}

// unpack returns the bytes, given the entries of each of the spans.
func (e extent) unpack(entriesOf func(i int, s span) []byte) ([]byte, error) {
	if e.length == 0 {
		return []byte{}, nil
	}
	data := make([]byte, 0, e.length+2*savid.EntrySize)
	for i, s := range e.spans() {
		entries := entriesOf(i, s)
		for row := range s.count {
			held, err := e.shape.Unpack(s.cell(row), [savid.EntrySize]byte(entries[row*savid.EntrySize:]))
			if err != nil {
				return nil, err
			}
			data = append(data, held...)
		}
	}
	_, before := e.shape.Find(e.offset)
	return data[before:][:e.length:e.length], nil
}
