// Package msm does arithmetic on many points of BLS12-381's G1 at once. Start at [Fixed.Sums],
// which multiplies many columns of scalars by one list of points, or at [Sum] for points that
// are used once. [SquareRoots] and [InSubgroup] are the two costly steps of decoding points.
//
// All additions are affine, in batches that share one inversion. A kernel does them: eight at a
// time with AVX-512 IFMA, four at a time with AVX2, and in Go on other processors and under the
// build tag purego. [Kernel] says which is in use.
//
// Tall columns take about 20 additions for each scalar by the bucket method, from tables of the
// bases' multiples by powers of two. Tables are built only when they repay their cost, and only as
// tall as needed. All the tables of 4096 bases together take at most 13.9 MB. Many short columns
// take 23 to 28 additions for each scalar in a sweep, which stores nothing between calls.
//
// Each busy core borrows 1 to 3 MB, and a sweep 4 MB and 3 kB for each of up to 4096 columns. The
// garbage collector takes both back.
//
// The time taken depends on the scalars.
package msm

//go:generate go run -C asm ./ifma -out ../ifma_amd64.s -pkg msm
//go:generate go run -C asm ./avx2 -out ../avx2_amd64.s -pkg msm

import (
	"fmt"
	"runtime"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

const maxBases = 4096

// Fixed multiplies by a fixed list of bases. It is safe for concurrent use.
type Fixed struct {
	height int
	engine engine
}

// New prepares to multiply by at most 4096 bases, which must be in the prime-order subgroup and
// not the identity. It keeps the slice, and does no work until first needed.
func New(bases []bls12381.G1Affine) *Fixed { return newFixed(bases, chosenPath()) }

func newFixed(bases []bls12381.G1Affine, p path) *Fixed {
	if len(bases) > maxBases {
		panic(fmt.Sprintf("msm: %d bases, but at most %d are supported", len(bases), maxBases))
	}
	return &Fixed{height: len(bases), engine: p.newEngine(bases)}
}

// Sums returns, for each column c, the sum over i of c[i]*bases[i], using all of GOMAXPROCS.
// Columns are not modified and may differ in length; one longer than the bases causes a panic.
//
// If done is not nil it is called, possibly concurrently, with how many columns' worth of work was
// just done. The numbers add up to len(columns).
func (f *Fixed) Sums(columns []fr.Vector, done func(n int)) []bls12381.G1Affine {
	for _, column := range columns {
		if len(column) > f.height {
			panic(fmt.Sprintf("msm: a column of %d scalars for %d bases", len(column), f.height))
		}
	}
	report := func(n int) {
		if done != nil && n > 0 {
			done(n)
		}
	}

	segments, unfinished := cut(columns, runtime.GOMAXPROCS(0))
	empty := 0
	for i := range unfinished {
		if unfinished[i].Load() == 0 {
			empty++
		}
	}
	report(empty)
	f.engine.multiply(segments, func(finished []*segment) {
		n := 0
		for _, s := range finished {
			if unfinished[s.column].Add(-1) == 0 {
				n++
			}
		}
		report(n)
	})

	sums := make([]bls12381.G1Jac, len(columns))
	for i := range segments {
		sums[segments[i].column].AddAssign(&segments[i].sum)
	}
	return bls12381.BatchJacobianToAffineG1(sums)
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
