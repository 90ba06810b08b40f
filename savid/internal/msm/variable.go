package msm

import (
	"fmt"
	"runtime"
	"slices"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// Sum returns the sum of scalars[i]*points[i], for any points of the curve. It builds no tables.
func Sum(points []bls12381.G1Affine, scalars fr.Vector) bls12381.G1Jac {
	if len(points) != len(scalars) {
		panic(fmt.Sprintf("msm: %d scalars for %d points", len(scalars), len(points)))
	}
	return chosenPath().sum(points, scalars)
}

// Each share of a long sum pays for its own buckets, and holds its points in the kernel's form.
const (
	smallestShare = 2048
	largestShare  = 8192
)

func (c *crew[P]) sum(points []bls12381.G1Affine, scalars fr.Vector) (total bls12381.G1Jac) {
	shares := max(1, ceilDiv(len(points), largestShare), min(len(points)/smallestShare, runtime.GOMAXPROCS(0)))
	sums := make([]bls12381.G1Jac, shares)
	parallel.Ranges(shares, 1, func(i, _ int) {
		w := c.borrow()
		defer c.idle.Put(w)
		from, to := len(points)*i/shares, len(points)*(i+1)/shares
		sums[i] = w.sum(points[from:to], scalars[from:to])
	})
	for i := range sums {
		total.AddAssign(&sums[i])
	}
	return total
}

// sum is Pippenger's method: each position of a digit has its own buckets.
func (w *worker[P]) sum(points []bls12381.G1Affine, scalars fr.Vector) bls12381.G1Jac {
	w.points = slices.Grow(w.points[:0], len(points))
	kept := make(fr.Vector, 0, len(scalars))
	for i := range points {
		if !points[i].IsInfinity() && !scalars[i].IsZero() {
			w.points, kept = append(w.points, w.kernel.fromAffine(&points[i])), append(kept, scalars[i])
		}
	}
	c, _ := bestWindow(len(kept))
	return w.horner(w.bitSums(w.points, c, c.digits(), func() {
		w.addDigits(c, kept, layout{entriesPerScalar: 1, groupsPerDigit: c.buckets()})
	}))
}

// bestWindow returns the window with which n points without a table take the fewest additions.
func bestWindow(n int) (best window, additions int) {
	const narrowest, widest = 3, 10 // wider buckets would outgrow the cache
	for c := window(narrowest); c <= widest; c++ {
		if cost := c.digits() * c.additions(n); c == narrowest || cost < additions {
			best, additions = c, cost
		}
	}
	return best, additions
}
