package msm

import (
	"sync"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

func TestTablesGrowOnlyWhenRepaid(t *testing.T) {
	short, taller := randomColumns(7, 31, repeated(130, 32)...), randomColumns(8, 31, 130, 900)
	wantShort, wantTaller := gnarkSums(t, testBases(), short), gnarkSums(t, testBases(), taller)
	eachPath(t, func(t *testing.T, p path) {
		f := newFixed(testBases(), p)
		expect := func(when string, rows int) {
			t.Helper()
			if got, want := inspect(f).tableRows(), [len(tiers)]int{2: rows}; got != want {
				t.Errorf("%s the tables have %v rows, want %v", when, got, want)
			}
		}
		f.Sums(repeated(make(fr.Vector, maxBases), 100), nil)
		expect("after zeros", 0)
		checkSums(t, f, short[:1], wantShort)
		expect("after one column", 0)
		checkSums(t, f, short, wantShort)
		expect("after a block", 144)
		checkSums(t, f, taller, wantTaller)
		expect("after one small call", 144)
		for range 24 {
			checkSums(t, f, taller, wantTaller)
		}
		expect("after many small calls", 912)
	})
}

func TestConcurrentCallsWhileTablesGrow(t *testing.T) {
	bases := testBases()[:203]
	eachPath(t, func(t *testing.T, p path) {
		f := newFixed(bases, p)
		var wg sync.WaitGroup
		for _, height := range []int{5, 30, 70, 100, 150, len(bases)} {
			columns := randomColumns(9, 31, repeated(height, 12)...)
			want := gnarkSums(t, bases, columns)
			wg.Go(func() {
				checkSums(t, f, columns, want)
				checkSums(t, f, columns, want)
			})
		}
		wg.Wait()
	})
}

func TestTablesFitTheDocumentedMemory(t *testing.T) {
	const largestPoint, documented = 128, 13_900_000
	size := 0
	for _, tier := range tiers {
		size += tier.height * tier.window.digits() * largestPoint
	}
	if size > documented {
		t.Errorf("the tables can take %d bytes", size)
	}
}
