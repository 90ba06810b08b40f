//go:build !purego

package msm

import (
	"math/big"
	"sync"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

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

// A rootFinder takes square roots in all the lanes of a kernel at once.
type rootFinder[V any] struct {
	*vectorField[V]

	idle sync.Pool // of *powers[V]
}

// powers is scratch space. It lives on the heap, which aligns it.
type powers[V any] struct {
	current [vectorsAtOnce]V
	odd     [1 << (runBits - 1)][vectorsAtOnce]V
}

func newRootFinder[V any](field *vectorField[V]) *rootFinder[V] {
	return &rootFinder[V]{field, sync.Pool{New: func() any { return new(powers[V]) }}}
}

func (f *rootFinder[V]) squareRoots(roots, squares []fp.Element) {
	p, _ := f.idle.Get().(*powers[V])
	defer f.idle.Put(p)
	for len(squares) > 1 {
		n := min(len(squares), vectorsAtOnce*f.lanes)
		for i := range n {
			f.set(&p.current[i/f.lanes], i%f.lanes, squares[i])
		}
		f.exponentiate(p, ceilDiv(n, f.lanes))
		for i := range n {
			roots[i] = f.get(&p.current[i/f.lanes], i%f.lanes)
		}
		roots, squares = roots[n:], squares[n:]
	}
	portableSquareRoots(roots, squares) // a lone element is not worth a whole vector
}

// exponentiate raises the first vectors of p.current to (p+1)/4.
func (f *rootFinder[V]) exponentiate(p *powers[V], vectors int) {
	power, runs := &p.current[0], rootRuns()
	p.odd[0] = p.current
	f.square(power, vectors)
	for i := 1; i < len(p.odd); i++ {
		f.mul(&p.odd[i][0], &p.odd[i-1][0], power, vectors)
	}
	p.current = p.odd[runs[0].power/2]
	for _, r := range runs[1:] {
		for range r.squarings {
			f.square(power, vectors)
		}
		f.mul(power, power, &p.odd[r.power/2][0], vectors)
	}
}
