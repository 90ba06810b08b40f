package sim

import (
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// standstillCheck is how often, in real time, a quiet world is looked at.
const standstillCheck = 5 * time.Second

var (
	inBubble = regexp.MustCompile(`^goroutine \d+ [^\n]*synctest bubble (\d+)`)
	working  = regexp.MustCompile(`^goroutine \d+ \[(running|runnable|syscall|preempted|GC )`)
	durable  = regexp.MustCompile(`^goroutine \d+ \[[^\]]*\(durable\)`)
)

// watchForStandstill ends the process with the culprits' stacks if virtual time
// can never move again. The test would otherwise hang until its timeout.
func watchForStandstill(activity *atomic.Int64) (stop func()) {
	stopped, ended := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		var culprits []string
		for seen := int64(-1); ; {
			select {
			case <-stopped:
				return
			case <-time.After(standstillCheck):
			}
			if now := activity.Load(); now != seen {
				seen, culprits = now, nil
				continue
			}
			before := culprits
			if culprits = holdingUpTime(latestBubble()); len(before) > 0 && len(culprits) > 0 {
				panic("virtual time stands still, since these goroutines wait for a lock or for something outside the simulation:\n\n" + strings.Join(culprits, "\n\n"))
			}
		}
	}()
	return func() { close(stopped); <-ended }
}

// holdingUpTime returns the goroutines whose wait keeps the clock from moving,
// or none if any goroutine can still run.
func holdingUpTime(stacks []string) []string {
	if slices.ContainsFunc(stacks, working.MatchString) {
		return nil
	}
	return slices.DeleteFunc(stacks, durable.MatchString)
}

// latestBubble returns the stacks of the newest bubble's goroutines.
func latestBubble() (stacks []string) {
	dump := make([]byte, 1<<20)
	size := runtime.Stack(dump, true)
	for ; size == len(dump); size = runtime.Stack(dump, true) {
		dump = make([]byte, 4*len(dump))
	}
	latest := 0
	for stack := range strings.SplitSeq(string(dump[:size]), "\n\n") {
		if match := inBubble.FindStringSubmatch(stack); match != nil {
			if id, _ := strconv.Atoi(match[1]); id > latest { // it is all digits
				latest, stacks = id, []string{stack}
			} else if id == latest {
				stacks = append(stacks, stack)
			}
		}
	}
	return stacks
}
