// Package parallel spreads independent pieces of work over the cores.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Ranges cuts [0, n) into runs of at most step and calls work once for each,
// on up to GOMAXPROCS goroutines. It returns when all calls have.
func Ranges(n, step int, work func(from, to int)) {
	Workers(n, step, func() func(from, to int) { return work })
}

// Workers is Ranges for work that needs scratch space: start is called once
// on each goroutine and returns the function that this goroutine will use.
func Workers(n, step int, start func() func(from, to int)) {
	var next atomic.Int64
	loop := func() {
		work := start()
		for {
			from := int(next.Add(int64(step))) - step
			if from >= n {
				return
			}
			work(from, min(from+step, n))
		}
	}
	var group sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), (n+step-1)/step) - 1 {
		group.Go(loop)
	}
	loop()
	group.Wait()
}
