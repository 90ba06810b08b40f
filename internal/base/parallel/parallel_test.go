package parallel

import (
	"runtime"
	"sync/atomic"
	"testing"
)

func TestRangesCoverEachIndexOnce(t *testing.T) {
	for _, n := range []int{0, 1, 6, 7, 8, 1000} {
		const step = 7
		visits := make([]atomic.Int32, n)
		Ranges(n, step, func(from, to int) {
			if to <= from || to-from > step {
				t.Errorf("n=%d: a run from %d to %d", n, from, to)
			}
			for i := from; i < to; i++ {
				visits[i].Add(1)
			}
		})
		for i := range visits {
			if got := visits[i].Load(); got != 1 {
				t.Errorf("n=%d: index %d was visited %d times", n, i, got)
			}
		}
	}
}

func TestWorkersAreNoMoreThanCoresOrRuns(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	for runs, want := range map[int]int32{1: 1, 3: 3, 100: 4} {
		var started atomic.Int32
		Workers(runs, 1, func() func(from, to int) {
			started.Add(1)
			return func(int, int) {}
		})
		if got := started.Load(); got != want {
			t.Errorf("%d workers for %d runs, want %d", got, runs, want)
		}
	}
}
