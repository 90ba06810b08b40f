package savid

import "github.com/colonnade-da/colonnade/savid/internal/kzg"

// StripeRows is the height of a stripe: the part of a column that one KZG commitment covers.
const StripeRows = kzg.StripeRows

// Find returns the cell that holds the data's byte at an offset, and how many bytes of
// data come before that byte in the cell's entry. The offset must be below the size.
func (s Shape) Find(offset int64) (at Cell, before int) {
	width := int64(s.bytesPerEntry())
	cell, _ := s.locate(int(offset / width))
	return Cell{Row: cell % s.Rows(), Column: cell / s.Rows()}, int(offset % width)
}
