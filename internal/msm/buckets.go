package msm

import (
	"math/bits"
	"slices"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// A window is the number of bits c in a digit. A scalar is the sum of d_j * 2^(cj), with signed
// digits in (-2^(c-1), 2^(c-1)].
type window uint

// digits leaves room for a carry out of a scalar's top bit.
func (c window) digits() int { return fr.Bits/int(c) + 1 }

// buckets is the number of magnitudes that a digit can have, other than zero.
func (c window) buckets() int { return 1 << (c - 1) }

// lowBits is where a magnitude is cut in two.
func (c window) lowBits() int { return int(c) / 2 }

// halves is the number of values of a magnitude's low part, plus those of its high part.
func (c window) halves() int { return 1<<c.lowBits() + c.buckets()>>c.lowBits() + 1 }

// A worker multiplies segments by a table, on one goroutine.
//
// With T_ij = 2^(cj) * base_i from the table, a sum is that of d_ij * T_ij over all i and j.
// Three rounds of additions turn it into c points, one for each bit of a magnitude m:
//
//	B_m = sum of sign(d_ij) * T_ij where |d_ij| = m         the result is the sum of m * B_m
//	H_v = sum of B_m where m's low or high part is v        the result is the sum of v * H_v
//	S_b = sum of H_v where v has bit b                      the result is the sum of 2^b * S_b
//
// That costs as much as the usual running sum over the buckets, but its additions are independent.
// Also, each joins disjoint sets of table entries, so it can meet equal or opposite points only
// if the scalars spell out a linear relation among the bases.
type worker[P any] struct {
	accumulator[P]

	sums  []ref
	terms []term
}

// multiply sets the sum of each segment, or returns false if it met equal or opposite points.
func (w *worker[P]) multiply(table []P, c window, segments []*segment) bool {
	n := len(segments)
	groups := n * (c.buckets() + c.halves() + int(c))
	w.reset(table, groups)
	w.sums = slices.Grow(w.sums[:0], groups)[:groups]
	buckets, rest := w.sums[:n*c.buckets()], w.sums[n*c.buckets():]
	halves, bitSums := rest[:n*c.halves()], rest[n*c.halves():]

	w.round(buckets, func() {
		for i, s := range segments {
			w.addDigits(c, s, i*c.buckets())
		}
	})
	w.round(halves, func() {
		for i := range segments {
			w.addBuckets(c, buckets[i*c.buckets():][:c.buckets()], i*c.halves())
		}
	})
	w.round(bitSums, func() {
		for i := range segments {
			h := halves[i*c.halves():][:c.halves()]
			w.addHalves(h[:1<<c.lowBits()], i*int(c))
			w.addHalves(h[1<<c.lowBits():], i*int(c)+c.lowBits())
		}
	})
	if w.failed {
		return false
	}
	for i, s := range segments {
		s.sum = w.horner(bitSums[i*int(c):][:c])
	}
	return true
}

// addDigits adds the table entry of each digit of magnitude m to group first + m - 1.
func (w *worker[P]) addDigits(c window, s *segment, first int) {
	const rowsAtOnce = 32 // few enough for their terms to stay in the first-level cache
	digits := c.digits()
	w.terms = slices.Grow(w.terms[:0], rowsAtOnce*digits)
	entry := s.firstRow * digits
	for scalars := range slices.Chunk(s.scalars, rowsAtOnce) {
		n := 0
		for i := range scalars {
			n += c.recode(w.terms[n:n+digits], &scalars[i], tableRef(entry), uint32(first))
			entry += digits
		}
		w.add(w.terms[:n])
	}
}

// recode writes a term for each digit of scalar that is not zero, and returns their number.
func (c window) recode(terms []term, scalar *fr.Element, entry ref, first uint32) (n int) {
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
		entry += 1 << refShift
	}
	return n
}

// addBuckets adds each bucket to the groups of its magnitude's low and high part.
func (w *worker[P]) addBuckets(c window, buckets []ref, first int) {
	terms, lowBits := w.terms[:0], c.lowBits()
	for i, bucket := range buckets {
		if bucket == 0 {
			continue
		}
		magnitude := i + 1
		if low := magnitude & (1<<lowBits - 1); low != 0 {
			terms = append(terms, term{uint32(first + low), bucket})
		}
		if high := magnitude >> lowBits; high != 0 {
			terms = append(terms, term{uint32(first + 1<<lowBits + high), bucket})
		}
	}
	w.terms = terms
	w.add(terms)
}

// addHalves adds halves[v] to group first + b for each bit b of v.
func (w *worker[P]) addHalves(halves []ref, first int) {
	w.terms = w.terms[:0]
	for v, half := range halves {
		for rest := uint(v); rest != 0 && half != 0; rest &= rest - 1 {
			w.terms = append(w.terms, term{uint32(first + bits.TrailingZeros(rest)), half})
		}
	}
	w.add(w.terms)
}

// horner returns the sum of 2^b * bitSums[b].
func (w *worker[P]) horner(bitSums []ref) (sum bls12381.G1Jac) {
	for _, r := range slices.Backward(bitSums) {
		sum.DoubleAssign()
		if r != 0 {
			p := w.kernel.toAffine(lookUp(w.table, w.arena, r))
			applySign(&p.Y, r)
			sum.AddMixed(&p)
		}
	}
	return sum
}
