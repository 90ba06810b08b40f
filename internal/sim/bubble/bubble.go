// Package bubble runs a test in virtual time, as [synctest.Test] does, and also
// works under the race detector. It is for tests only.
//
// Go gives all the timers of a bubble one context of the race detector. If two
// threads fire such timers at once, they corrupt it and the process crashes
// (https://go.dev/issue/78156). So under the detector, only one thread runs Go
// code while any bubble exists. Races are still found, since the detector looks
// for missing synchronisation and not for accesses that really coincide.
package bubble

import (
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
)

// Run runs a test in a new bubble.
func Run(t *testing.T, test func(*testing.T)) {
	t.Helper()
	if raceDetector {
		defer useOneThread()()
	}
	synctest.Test(t, test) //nolint:forbidigo // the one call that the others go through
}

// oneThread counts the bubbles, since parallel tests may each have one.
var oneThread struct {
	sync.Mutex
	bubbles, threadsBefore int
}

func useOneThread() (release func()) {
	oneThread.Lock()
	defer oneThread.Unlock()
	if oneThread.bubbles++; oneThread.bubbles == 1 {
		oneThread.threadsBefore = runtime.GOMAXPROCS(1)
	}
	return func() {
		oneThread.Lock()
		defer oneThread.Unlock()
		if oneThread.bubbles--; oneThread.bubbles == 0 {
			runtime.GOMAXPROCS(oneThread.threadsBefore)
		}
	}
}
