package msm

import (
	"fmt"
	"runtime"
	"slices"
	"testing"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// sweeper is an engine that sweeps whatever it is given, with one window.
type sweeper[P any] struct {
	*multiplier[P]

	window window
}

func (s sweeper[P]) multiply(segments []segment, finished func([]*segment)) {
	var all []*segment
	for i := range segments {
		all = append(all, &segments[i])
	}
	s.sweep(all, s.window, finished)
}

func (m *multiplier[P]) sweeper(c window) engine { return sweeper[P]{m, c} }

func checkSweeps(t *testing.T, bases []bls12381.G1Affine, columns []fr.Vector, c window) {
	t.Helper()
	want := gnarkSums(t, bases, columns)
	eachPath(t, func(t *testing.T, p path) {
		f := newFixed(bases, p)
		f.engine = inspect(f).sweeper(c)
		checkSums(t, f, columns, want)
	})
}

func TestSweepsWithEveryWindow(t *testing.T) {
	for c := narrowestSweep; c <= widestSweep; c++ {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			columns := append(randomColumns(30, fr.Bytes, 5, 1, 0, 5), randomColumns(31, 31, 3, 5)...)
			for _, d := range []int{1, c.buckets() - 1, c.buckets(), c.buckets() + 1, 2*c.buckets() - 1} {
				columns = append(columns, repeated(sameDigits(c, d), 2))
			}
			// In Horner's last step, the total of -2 meets a point equal to itself.
			for _, small := range []int64{-3, -2, -1, 1} {
				columns = append(columns, fr.Vector{{}, *new(fr.Element).SetInt64(small)})
			}
			checkSweeps(t, testBases(), columns, c)
		})
	}
}

func TestSweepsOverBandsAndCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(7))
	// The tall column is cut into segments that start in different bands.
	heights := append(slices.Repeat([]int{1, 3, 2}, 30), 2*fewestSegmentRows+1)
	checkSweeps(t, testBases(), randomColumns(32, fr.Bytes, heights...), narrowestSweep)
}

func TestSweepsOfRelatedBases(t *testing.T) {
	g := testBases()[0]
	var opposite, twice bls12381.G1Affine
	opposite.Neg(&g)
	twice.Double(&g)
	bases, columns := []bls12381.G1Affine{g, opposite, g, g, twice, opposite}, randomColumns(33, fr.Bytes, 6, 6, 2)
	for height := range len(bases) {
		columns = append(columns, repeated(columns[0][0], height+1), repeated(fr.One(), height+1))
	}
	// These digits cancel only when their positions are combined.
	columns = append(columns, fr.Vector{fr.NewElement(1 << narrowestSweep), fr.NewElement(1 << (narrowestSweep - 1)), {}, {}, {}, fr.NewElement(1 << (narrowestSweep - 1))})
	checkSweeps(t, bases, columns, narrowestSweep)
}

func TestABlockIsSweptAndBuildsNoTable(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	distinct := randomColumns(34, 2, 100, 99, 100) // short scalars keep the test quick
	const copies = mostSwept/3 + 1                 // so that there are two sweeps
	columns, want := slices.Repeat(distinct, copies), slices.Repeat(gnarkSums(t, testBases(), distinct), copies)
	f := New(testBases())
	checkSums(t, f, columns, want)
	if rows := inspect(f).tableRows(); rows != [len(tiers)]int{} {
		t.Errorf("the tables have %v rows", rows)
	}
}
