//go:build !purego

package msm

import (
	"math/big"
	"sync"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

// mulVectors sets z[i] = x[i] * y[i] for i below steps.
//
//go:noescape
func mulVectors(z, x, y *vector, steps int)

// squareVectors squares z[i] for i below steps.
//
//go:noescape
func squareVectors(z *vector, steps int)

const (
	// runBits is the most bits of the exponent that one multiplication takes care of.
	runBits = 5
	// vectorsAtOnce is enough independent work to hide the latency of a product.
	vectorsAtOnce = 4
)

// A run is one step of an exponentiation: square so often, then multiply by an odd power.
type run struct{ squarings, power int }

// rootRuns spells (p+1)/4, which is odd, from its top. Since p = 3 mod 4, that power of a square
// is a root of it.
var rootRuns = sync.OnceValue(func() (runs []run) {
	exponent := fp.Modulus()
	exponent.Add(exponent, big.NewInt(1)).Rsh(exponent, 2)
	for done := exponent.BitLen(); done > 0; {
		high := done - 1
		for exponent.Bit(high) == 0 {
			high--
		}
		low := max(0, high-runBits+1)
		for exponent.Bit(low) == 0 {
			low++
		}
		power := 0
		for bit := high; bit >= low; bit-- {
			power = 2*power + int(exponent.Bit(bit))
		}
		runs, done = append(runs, run{done - low, power}), low
	}
	return runs
})

// A rootFinder is the scratch space of ifmaSquareRoots. It lives on the heap, which aligns it.
type rootFinder struct {
	power     [vectorsAtOnce]vector
	oddPowers [1 << (runBits - 1)][vectorsAtOnce]vector
}

var rootFinders = sync.Pool{New: func() any { return new(rootFinder) }}

func ifmaSquareRoots(roots, squares []fp.Element) {
	f, _ := rootFinders.Get().(*rootFinder)
	defer rootFinders.Put(f)
	for len(squares) > 1 {
		n := min(len(squares), vectorsAtOnce*lanes)
		for i := range n {
			l := toLimbs(&squares[i])
			f.power[i/lanes].setLane(i%lanes, &l)
		}
		f.exponentiate(ceilDiv(n, lanes))
		for i := range n {
			l := f.power[i/lanes].lane(i % lanes)
			roots[i] = fromLimbs(&l)
		}
		roots, squares = roots[n:], squares[n:]
	}
	portableSquareRoots(roots, squares) // a lone element is not worth eight lanes
}

// exponentiate raises the first vectors of f.power to (p+1)/4.
func (f *rootFinder) exponentiate(vectors int) {
	power, runs := &f.power[0], rootRuns()
	f.oddPowers[0] = f.power
	squareVectors(power, vectors)
	for i := 1; i < len(f.oddPowers); i++ {
		mulVectors(&f.oddPowers[i][0], &f.oddPowers[i-1][0], power, vectors)
	}
	f.power = f.oddPowers[runs[0].power/2]
	for _, r := range runs[1:] {
		for range r.squarings {
			squareVectors(power, vectors)
		}
		mulVectors(power, power, &f.oddPowers[r.power/2][0], vectors)
	}
}
