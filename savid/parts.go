package savid

import (
	"fmt"

	"github.com/colonnade-da/colonnade/savid/internal/kzg"
)

// StripeRows is how many rows of a column one KZG commitment covers.
const StripeRows = kzg.StripeRows

// Band returns the commitments of up to count stripes of every column, from the first
// on, as those of a raw matrix of their own. Its chunks are those rows of this matrix's
// chunks, so a chunk of any length can be checked piece by piece.
func (c *Commitments) Band(first, count int) (*Commitments, error) {
	stripes := c.shape.stripes()
	if first < 0 || first >= stripes || count < 1 {
		return nil, fmt.Errorf("there are no %d stripes from number %d on, since a column has %d", count, first, stripes)
	}
	count = min(count, stripes-first)
	rows := min(count*StripeRows, c.shape.Rows()-first*StripeRows)
	shape := Shape{Mode: ModeRaw, Columns: c.shape.Columns, Size: int64(c.shape.Columns) * int64(rows) * EntrySize}
	var encoded []byte
	for column := range shape.Columns {
		encoded = append(encoded, c.encoded[(column*stripes+first)*kzg.PointSize:][:count*kzg.PointSize]...)
	}
	return ParseCommitments(shape, Sum(shape, encoded), encoded)
}

// Find returns the cell that holds the data's byte at an offset below the size, and
// how many bytes of data come before it in that entry.
func (s Shape) Find(offset int64) (at Cell, before int) {
	width := int64(s.bytesPerEntry())
	cell, _ := s.locate(int(offset / width))
	return Cell{Row: cell % s.Rows(), Column: cell / s.Rows()}, int(offset % width)
}
