package bubble

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A timer that is already due is fired by the goroutine that receives from it.
// In a plain bubble under the race detector, this test crashes.
func TestGoroutinesFireTheirOwnTimersAtOnce(t *testing.T) {
	const goroutines, timers = 8, 20_000
	threads := runtime.GOMAXPROCS(0)
	var fired atomic.Int64
	Run(t, func(*testing.T) {
		var all sync.WaitGroup
		for range goroutines {
			all.Go(func() {
				count := int64(0)
				for ; count < timers; count++ {
					<-time.After(0)
				}
				fired.Add(count)
			})
		}
		all.Wait()
	})
	if fired.Load() != goroutines*timers {
		t.Errorf("%d timers fired", fired.Load())
	}
	if now := runtime.GOMAXPROCS(0); now != threads {
		t.Errorf("%d threads are left of %d", now, threads)
	}
}

func TestTheLastBubbleGivesTheThreadsBack(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	first, second := useOneThread(), useOneThread()
	if first(); runtime.GOMAXPROCS(0) != 1 {
		t.Error("a bubble is left, and several threads run")
	}
	if second(); runtime.GOMAXPROCS(0) != 3 {
		t.Error("the threads were not given back")
	}
}
