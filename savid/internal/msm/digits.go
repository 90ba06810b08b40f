package msm

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// A layout says where the terms of scalars go: digit j of scalar i multiplies table entry
// firstEntry + i*entriesPerScalar + j*entriesPerDigit, in the sum whose groups start at
// firstGroup + j*groupsPerDigit.
type layout struct {
	firstEntry, entriesPerScalar, entriesPerDigit int
	firstGroup, groupsPerDigit                    int
}

// scalarBytes is room for a scalar with its offset, and for reading a word at its last digit.
const scalarBytes = 40

// offset returns the number whose digits are all 2^(c-1). With that added to a scalar, each of its
// signed digits is a plain one less 2^(c-1), and none has to wait for a carry from the one below.
func (c window) offset() (words [scalarBytes / 8]uint64) {
	for bit := int(c) - 1; bit < c.digits()*int(c); bit += int(c) {
		words[bit/64] |= 1 << (bit % 64)
	}
	return words
}

// recode returns a term for each digit of the scalars that is not zero, and moves the layout past
// them. The terms are valid until the worker is next used.
func (w *worker[P]) recode(c window, scalars fr.Vector, l *layout) []term {
	offset := c.offset()
	w.shifted = slices.Grow(w.shifted[:0], len(scalars))[:len(scalars)]
	for i := range scalars {
		words, carry := scalars[i].Bits(), uint64(0)
		for j, word := range words {
			word, carry = bits.Add64(word, offset[j], carry)
			binary.LittleEndian.PutUint64(w.shifted[i][8*j:], word)
		}
		binary.LittleEndian.PutUint64(w.shifted[i][fr.Bytes:], offset[fr.Limbs]+carry)
	}

	digits, n := c.digits(), 0
	w.terms = slices.Grow(w.terms[:0], len(scalars)*digits)
	for i := range w.shifted {
		n += c.split(w.terms[n:n+digits], &w.shifted[i], l)
		l.firstEntry += l.entriesPerScalar
	}
	return w.terms[:n]
}

// split writes a term for each digit that is not zero, and returns their number.
func (c window) split(terms []term, shifted *[scalarBytes]byte, l *layout) (n int) {
	entry, entryStep := tableRef(l.firstEntry), ref(l.entriesPerDigit)<<refShift
	first, groupStep := int32(l.firstGroup)-1, int32(l.groupsPerDigit)
	half := int32(c.buckets())
	for bit := window(0); bit <= fr.Bits; bit += c {
		d := int32(binary.LittleEndian.Uint32(shifted[bit/8:])>>(bit%8))&(2*half-1) - half
		sign := d >> 31
		if d != 0 {
			terms[n] = term{uint32(first + (d ^ sign) - sign), entry | ref(sign)&negated}
			n++
		}
		entry, first = entry+entryStep, first+groupStep
	}
	return n
}
