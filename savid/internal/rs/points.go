// Package rs is the systematic Reed-Solomon code of the codec, over the scalar
// field of BLS12-381. It treats whole columns at once: one codeword per row.
//
// Start at [Code]. A row of k entries is a polynomial P of degree < K, the next
// power of two, given by its values on the first K evaluation points. Those
// points are a subgroup H, and every later run of K points is a coset of H, so
// each operation is one transform of size K per coset that it touches.
package rs

import (
	"math/big"
	"math/bits"
	"sync"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// rootsOfUnity[b] has order 2^(b+1), and is the point a_(2^b).
var rootsOfUnity = sync.OnceValue(func() (roots [32]fr.Element) {
	exponent := fr.Modulus()
	exponent.Sub(exponent, big.NewInt(1)).Rsh(exponent, 32)
	roots[31].Exp(fr.NewElement(7), exponent)
	for b := 30; b >= 0; b-- {
		roots[b].Square(&roots[b+1])
	}
	return roots
})

// points holds a_p and 1/a_p for as many p as were ever asked for.
var points struct {
	sync.Mutex
	values, inverses fr.Vector
}

// Points returns at least the first n evaluation points a_p = w^rev(p), where
// w has order 2^32 and rev reverses 32 bits. Callers must not change them.
func Points(n int) fr.Vector {
	values, _ := pointsAndInverses(n)
	return values
}

func pointsAndInverses(n int) (values, inverses fr.Vector) {
	points.Lock()
	defer points.Unlock()
	if points.values == nil {
		points.values, points.inverses = fr.Vector{fr.One()}, fr.Vector{fr.One()}
	}
	// a_(2^b + p) = a_(2^b) * a_p for p < 2^b.
	for len(points.values) < n {
		root := rootsOfUnity()[bits.TrailingZeros(uint(len(points.values)))]
		points.values = doubled(points.values, &root)
		points.inverses = doubled(points.inverses, root.Inverse(&root))
	}
	return points.values, points.inverses
}

func doubled(half fr.Vector, factor *fr.Element) fr.Vector {
	whole := make(fr.Vector, 2*len(half))
	upper := whole[copy(whole, half):]
	upper.ScalarMul(half, factor)
	return whole
}
