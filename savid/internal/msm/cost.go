package msm

import (
	"runtime"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// Costs are in additions of the portable kernel. They only decide which method is used, and when a
// table is built.
const (
	inversionCost = 18
	hornerCost    = 700 // for all the bits of a scalar, in Jacobian coordinates
	// matchesPerAddition is how many terms find their partner in a bucket in the time of an addition.
	matchesPerAddition = 32

	// usualBits is the length of a scalar that holds 31 bytes.
	usualBits = 248
)

// usualDigits is how many digits of such a scalar are not zero, give or take one.
func (c window) usualDigits() int { return usualBits/int(c) + 1 }

// rent is what a column of this height costs more without a table than with one of window c.
func (m *multiplier[P]) rent(height int, c window) int {
	_, additions := bestWindow(height)
	return hornerCost + (additions-c.additions(height*c.digits()))/m.speedup
}

func (m *multiplier[P]) buildCost(rows int) int { return fr.Bits * (rows/m.speedup + inversionCost) }

// bucketCost is what the segments cost with a table of window c.
func (m *multiplier[P]) bucketCost(segments []*segment, c window) int {
	additions := 0
	for _, s := range segments {
		additions += c.additions(len(s.scalars) * c.usualDigits())
	}
	return additions/m.speedup + additions/matchesPerAddition + len(segments)*hornerCost*int(c)/fr.Bits*2
}

// bestSweep returns the window with which a sweep of the segments costs least.
func (m *multiplier[P]) bestSweep(segments []*segment) (best window, cost int) {
	height, cores, scalars := tallest(segments), runtime.GOMAXPROCS(0), 0
	for _, s := range segments {
		scalars += len(s.scalars)
	}
	for c := narrowestSweep; c <= widestSweep; c++ {
		additions := height*c.buckets() + scalars*c.usualDigits() + len(segments)*usualBits*6/5
		// Each core inverts for itself, however few columns it has.
		inversions := cores * (height + usualBits)
		if total := additions/m.speedup + inversions*inversionCost; c == narrowestSweep || total < cost {
			best, cost = c, total
		}
	}
	return best, cost
}
