package msm

import (
	"math/bits"
	"slices"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// A window is the number of bits c in a digit. A scalar is the sum of d_j * 2^(cj), with signed
// digits in [-2^(c-1), 2^(c-1)).
type window uint

// digits leaves room for a carry out of a scalar's top bit. That is enough for c >= 3, since the
// order of the field is below 0.91 * 2^255.
func (c window) digits() int { return fr.Bits/int(c) + 1 }

// buckets is the number of magnitudes that a digit can have, other than zero.
func (c window) buckets() int { return 1 << (c - 1) }

// additions is about how many it takes to sum that many terms with digits of this width.
func (c window) additions(terms int) int { return terms + c.buckets() + int(c)*c.halves()/4 }

// lowBits is where a magnitude is cut in two.
func (c window) lowBits() int { return int(c) / 2 }

// halves is the number of values of a magnitude's low part, plus those of its high part.
func (c window) halves() int { return 1<<c.lowBits() + c.buckets()>>c.lowBits() + 1 }

// A worker does the bucket method on one goroutine.
//
// It is given points T with signed digits d, and wants the sum of d * T. Three rounds of
// additions turn that into c points, one for each bit of a magnitude m:
//
//	B_m = sum of sign(d) * T where |d| = m                  the result is the sum of m * B_m
//	H_v = sum of B_m where m's low or high part is v        the result is the sum of v * H_v
//	S_b = sum of H_v where v has bit b                      the result is the sum of 2^b * S_b
//
// That costs as much as the usual running sum over the buckets, but its additions are independent.
type worker[P any] struct {
	accumulator[P]

	sums    []ref
	terms   []term
	shifted [][scalarBytes]byte // scalars with their offset
	points  []P                 // the table, when the points are not fixed

	// Scratch space for a sweep.
	scalars fr.Vector
	places  [batchSize]ref
	totals  runningSums[P]
}

// bitSums does n such sums at once, and returns S_b of sum i at i*c + b. Its argument feed adds
// the terms: one of sum i with magnitude m belongs in group i*c.buckets() + m - 1.
func (w *worker[P]) bitSums(table []P, c window, n int, feed func()) []ref {
	groups := n * (c.buckets() + c.halves() + int(c))
	w.reset(table, groups)
	w.sums = slices.Grow(w.sums[:0], groups)[:groups]
	buckets, rest := w.sums[:n*c.buckets()], w.sums[n*c.buckets():]
	halves, bitSums := rest[:n*c.halves()], rest[n*c.halves():]

	w.round(buckets, feed)
	w.round(halves, func() {
		for i := range n {
			w.addBuckets(c, buckets[i*c.buckets():][:c.buckets()], i*c.halves())
		}
	})
	w.round(bitSums, func() {
		for i := range n {
			h := halves[i*c.halves():][:c.halves()]
			w.addHalves(h[:1<<c.lowBits()], i*int(c))
			w.addHalves(h[1<<c.lowBits():], i*int(c)+c.lowBits())
		}
	})
	return bitSums
}

func (w *worker[P]) addDigits(c window, scalars fr.Vector, l layout) {
	const rowsAtOnce = 32 // few enough for their terms to stay in the first-level cache
	for rows := range slices.Chunk(scalars, rowsAtOnce) {
		w.add(w.recode(c, rows, &l))
	}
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
			p := w.point(r)
			sum.AddMixed(&p)
		}
	}
	return sum
}
