package msm

import (
	"crypto/rand"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// InSubgroup reports whether all the points, which must be on the curve, are in the prime-order
// subgroup. If they are, it says so. If not, it errs with probability at most 2^-64, over coins
// of its own.
func InSubgroup(points []bls12381.G1Affine) bool { return chosenPath().inSubgroup(points) }

const (
	// trials is the number of random subsets whose sums stand in for a long list of points.
	trials = 64
	// fewestBatched is the number of points that repay a batch's inversions.
	fewestBatched = 32
)

func (c *crew[P]) inSubgroup(points []bls12381.G1Affine) bool {
	if len(points) < fewestBatched {
		return !slices.ContainsFunc(points, func(p bls12381.G1Affine) bool { return !p.IsInSubGroup() })
	}
	var outside atomic.Bool
	parallel.Ranges(len(points), largestShare, func(from, to int) {
		w := c.borrow()
		defer c.idle.Put(w)
		w.points = slices.Grow(w.points[:0], to-from)
		for i := from; i < to; i++ {
			if !points[i].IsInfinity() {
				w.points = append(w.points, w.kernel.fromAffine(&points[i]))
			}
		}
		suspects := w.points
		if len(suspects) > trials {
			coins := make([]byte, len(suspects)*trials/8)
			_, _ = rand.Read(coins) // never fails
			suspects = w.subsetSums(suspects, coins)
		}
		if len(suspects) > 0 && !eachInSubgroup(w.kernel, suspects) {
			outside.Store(true)
		}
	})
	return !outside.Load()
}

// subsetSums returns, for each trial, the sum of the points whose coin for it is set, unless
// that is the identity. Whatever the other coins are, at most one side of an outsider's coin puts
// the sum in the subgroup. Wider coefficients would not do better than 1/3, a factor of the cofactor.
//
// A byte of coins is a digit, whose bit sums are eight of the trials.
func (w *worker[P]) subsetSums(points []P, coins []byte) []P {
	const c, bytesPerPoint = window(9), trials / 8 // a window has a bit for the sign
	bitSums := w.bitSums(points, c, bytesPerPoint, func() {
		w.terms = w.terms[:0]
		for i, digit := range coins {
			if digit != 0 {
				group := i%bytesPerPoint*c.buckets() + int(digit) - 1
				w.terms = append(w.terms, term{uint32(group), tableRef(i / bytesPerPoint)})
			}
		}
		w.add(w.terms)
	})
	sums := make([]P, 0, trials)
	for _, r := range bitSums {
		if r != 0 {
			sums = append(sums, *lookUp(w.table, w.arena, r))
		}
	}
	return sums
}

// seed is |u| for the parameter u of BLS12-381, whose subgroup has order u^4 - u^2 + 1.
const seed uint64 = 0xd201000000010000

// cubeRoot is the root of unity for which (x, y) -> (cubeRoot * x, y) multiplies the subgroup
// by -u^2.
var cubeRoot = sync.OnceValue(func() *fp.Element {
	root, _ := new(fp.Element).SetString("0x5f19672fdf76ce51ba69c6076a0f77eaddb3a93be6f89688de17d813620a00022e01fffffffefffe")
	return root
})

// eachInSubgroup tests 1 to batchSize points exactly. The map f above has f^2 + f + 1 = 0 on the
// whole curve, so f(P) = -u^2 * P implies that u^4 - u^2 + 1 annihilates P.
func eachInSubgroup[P any](k kernel[P], points []P) bool {
	pairs, sums := make([]pair, len(points)), make([]ref, len(points))
	for i := range points {
		pairs[i], sums[i] = pair{arenaRef(i), tableRef(i)}, arenaRef(i)
	}
	multiples := slices.Clone(points)
	for range 2 {
		factors := slices.Clone(multiples)
		for bit := bits.Len64(seed) - 2; bit >= 0; bit-- {
			k.double(multiples)
			// Only a point of small order meets itself or its opposite here.
			if seed>>bit&1 == 1 && !k.add(factors, multiples, pairs, sums) {
				return false
			}
		}
	}
	for i := range points {
		image := k.toAffine(&points[i])
		image.X.Mul(&image.X, cubeRoot())
		if *image.Neg(&image) != k.toAffine(&multiples[i]) {
			return false
		}
	}
	return true
}
