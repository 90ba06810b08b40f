package main

import (
	"log"
	"math/big"

	"github.com/colonnade-da/colonnade/savid/internal/msm/asm/emit"
)

// A field element x is held as an integer congruent to x * R, for R = 2^390, in 13 signed limbs
// of 30 bits. Two kinds of value occur:
//
//	          each of limbs 0 to 11   the whole value
//	narrow    within ±2^29            within ±1.01p
//	wide      within ±2^30            within ±2.02p
//
// The sum or difference of two narrow values is wide. Every product is of a wide or narrow value a
// and a narrow value b. Montgomery reduction adds a multiple of p and divides by R, which leaves
// a*b/R (within ±0.0033p, as R > 630p), the multiples of the first twelve rounds (±0.0002p) and
// that of the last round (±0.5p). So a product is within ±0.504p.
//
// A product may also have a wide value c subtracted. The nearest multiple of p is added back, as
// estimated from c's top limb, which leaves ±0.501p of c. So the result is within ±1.005p, and narrow.
//
// That no column of a product overflows is checked by biases, each time the code is generated.
const (
	limbs    = 13
	limbBits = 30
	radix    = 1 << limbBits
	columns  = 2 * limbs

	narrowLimb = radix / 2
	wideLimb   = radix
	// topLimb bounds limb 12 of both kinds: 2.02p < 2^22 * 2^360.
	topLimb = 1 << 22
	// largestQuotient bounds the nearest integer to c/p.
	largestQuotient = 2
)

var (
	modulusLimbs = balanced(emit.Modulus)

	// negativeInverse is k = -1/p mod 2^30, taken as -196611.
	negativeInverse = -new(big.Int).ModInverse(emit.Modulus, big.NewInt(radix)).Int64()

	// shortcutLimbs hold (k*p + 1) / 2^30. To add m*k*p at a column is to subtract m there and to
	// add m times this number at the next. So m is just the column's low bits.
	shortcutLimbs = func() [limbs]int64 {
		v := new(big.Int).Mul(big.NewInt(negativeInverse), emit.Modulus)
		return balanced(v.Add(v, big.NewInt(1)).Rsh(v, limbBits))
	}()
)

// balanced returns the narrow limbs of v.
func balanced(v *big.Int) (out [limbs]int64) {
	v = new(big.Int).Set(v)
	for i := range limbs - 1 {
		v.Add(v, big.NewInt(narrowLimb))
		out[i] = new(big.Int).And(v, big.NewInt(radix-1)).Int64() - narrowLimb
		v.Rsh(v, limbBits)
	}
	out[limbs-1] = v.Int64()
	return out
}

// An interval holds every value that a column can take.
type interval struct{ low, high big.Int }

// add widens the interval by factor times any number from low to high.
func (v *interval) add(factor, low, high int64) {
	v.low.Add(&v.low, big.NewInt(min(factor*low, factor*high)))
	v.high.Add(&v.high, big.NewInt(max(factor*low, factor*high)))
}

func limbBound(i int, usual int64) int64 {
	if i == limbs-1 {
		return topLimb
	}
	return usual
}

// columnIntervals bounds each column of a product, before carries.
func columnIntervals() (t [columns]interval) {
	for j := range limbs {
		for i := range limbs {
			t[i+j].add(limbBound(i, wideLimb), -limbBound(j, narrowLimb), limbBound(j, narrowLimb))
		}
		for round := range limbs - 1 {
			t[round+1+j].add(shortcutLimbs[j], 0, radix-1)
		}
		t[limbs-1+j].add(modulusLimbs[j], -narrowLimb, narrowLimb)
		t[limbs+j].add(limbBound(j, wideLimb), -1, 1)
		t[limbs+j].add(modulusLimbs[j], -largestQuotient, largestQuotient)
	}
	return t
}

// biases returns the number that each column starts from, and stops if one could overflow.
//
// AVX2 cannot shift a negative 64-bit word, so each column is lifted by a multiple of 2^30 that
// keeps it from being negative. The next column takes that lift back out of the carry. The columns
// of the result get 2^29 more, which rounds their carries to the nearest and leaves narrow limbs.
func biases() (bias [columns]uint64) {
	t, word := columnIntervals(), new(big.Int).SetUint64(1<<64-1)
	owed := new(big.Int) // the lift that is in the carry
	for i := range columns - 1 {
		column, rounding := &t[i], int64(0)
		if i >= limbs {
			rounding = narrowLimb
		}
		column.add(rounding, 1, 1)
		lowestCarry := new(big.Int).Rsh(&column.low, limbBits)
		t[i+1].add(1, lowestCarry.Int64(), new(big.Int).Rsh(&column.high, limbBits).Int64())

		lift := new(big.Int).Mul(lowestCarry, big.NewInt(-radix))
		if highest := new(big.Int).Add(&column.high, lift); !highest.IsUint64() {
			log.Fatalf("column %d of a product can reach %#x", i, highest)
		}
		lift.Sub(lift, owed).Add(lift, big.NewInt(rounding))
		bias[i] = lift.And(lift, word).Uint64()
		owed.Neg(lowestCarry)
	}
	bias[columns-1] = -owed.Uint64()
	return bias
}
