package msm

import (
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

// recode returns a term for each digit of the scalars that is not zero, and moves the layout past
// them. The terms are valid until the worker is next used.
func (w *worker[P]) recode(c window, scalars fr.Vector, l *layout) []term {
	digits, n := c.digits(), 0
	w.terms = slices.Grow(w.terms[:0], len(scalars)*digits)
	for i := range scalars {
		n += c.recode(w.terms[n:n+digits], &scalars[i], l)
		l.firstEntry += l.entriesPerScalar
	}
	return w.terms[:n]
}

// recode writes a term for each digit of scalar that is not zero, and returns their number.
func (c window) recode(terms []term, scalar *fr.Element, l *layout) (n int) {
	entry, entryStep := tableRef(l.firstEntry), ref(l.entriesPerDigit)<<refShift
	first, groupStep := uint32(l.firstGroup), uint32(l.groupsPerDigit)
	words := scalar.Bits()
	w0, w1, w2, w3 := words[0], words[1], words[2], words[3]
	down, up := c&63, -c&63
	radix := uint32(1) << (c & 31)
	var carry uint32
	for range terms {
		d := uint32(w0)&(radix-1) + carry
		w0, w1, w2, w3 = w0>>down|w1<<up, w1>>down|w2<<up, w2>>down|w3<<up, w3>>down
		carry = (radix/2 - d) >> 31
		if magnitude := min(d, radix-d); magnitude != 0 {
			terms[n] = term{first + magnitude - 1, entry | ref(carry)*negated}
			n++
		}
		entry, first = entry+entryStep, first+groupStep
	}
	return n
}
