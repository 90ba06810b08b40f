// Package sim is a world of machines in virtual time, for tests only. Each
// machine has an address, a link, a disk and a wall clock, and whatever takes a
// dial and a listen function can run on it. Start at [Run] and [World.Machine].
//
// Links carry byte streams, as TCP does, and not packets. Nodes listen on TCP by
// default, so the code under test is the code that users run, with its real
// handshakes and multiplexer. A stream also costs one event for each write, where
// packets cost several for each kilobyte. The price is that there is no QUIC, no
// loss and no slow start.
//
// Time moves only while every goroutine waits on a channel, a timer, a
// [sync.Cond] or a [sync.WaitGroup]. So computing takes no time, and code that
// holds a mutex while it waits for the network can stop the clock for good.
package sim

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

// settleTime lets goroutines that outlive a Close run into their timeouts.
const settleTime = 5 * time.Minute

// Run runs a test in a new world. The test fails if it leaves a goroutine
// behind, and it cannot be parallel.
func Run(t *testing.T, test func(*testing.T, *World)) {
	t.Helper()
	// Pebble keeps channels in a global pool. A channel that was made inside a
	// synctest bubble crashes the process if it is used outside. So no other test may
	// run beside a world, which Setenv enforces. The pools are also emptied before and
	// after.
	t.Setenv("COLONNADE_SIMULATED", "1")
	emptyPools()
	defer emptyPools()

	w := newWorld()
	defer watchForStandstill(&w.activity)()
	defer func() {
		cause := recover()
		if cause == nil {
			return
		} else if !strings.Contains(fmt.Sprint(cause), "blocked goroutines remain") {
			panic(cause)
		}
		// A database whose disk has failed cannot be closed.
		if !w.diskFailed.Load() {
			t.Errorf("goroutines were left behind:\n\n%s", strings.Join(latestBubble(), "\n\n"))
		}
	}()
	bubble.Run(t, func(t *testing.T) {
		t.Cleanup(func() {
			time.Sleep(settleTime)
			w.unmount()
		})
		test(t, w)
	})
}

// emptyPools collects twice, since a [sync.Pool] survives one collection.
func emptyPools() {
	runtime.GC()
	runtime.GC()
}
