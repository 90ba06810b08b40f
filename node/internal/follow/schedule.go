package follow

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/node/internal/heights"
)

const (
	samplesAtOnce  = 16
	rebuildsAtOnce = 4
	retriesAtOnce  = 2 // of unavailable blocks, beside the others

	// Until its deadline a block is tried again quickly, and after it slowly.
	firstPause   = 100 * time.Millisecond
	longestPause = 2 * time.Second
	firstRetry   = time.Second
	slowestRetry = 30 * time.Second
)

// schedule is owned by keepAcquiring's goroutine.
type schedule struct {
	working   map[uint64]bool // true for a retry
	retries   int
	due       heights.Set // unavailable blocks whose turn it is
	backoff   time.Duration
	lastSweep time.Time
}

// keepAcquiring gets the data of every known block: samples on a light node,
// the whole of it on a full one.
func (f *Follower) keepAcquiring(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	s := schedule{working: map[uint64]bool{}, backoff: firstRetry}
	finished := make(chan uint64)
	arrival, urged := f.Peers.Overlay.Arrival(), f.urged.Next()
	for {
		changed := f.changed.Next()
		f.mu.Lock()
		for height, retry := f.nextToAcquire(&s); height > 0; height, retry = f.nextToAcquire(&s) {
			workers.Go(func() {
				f.acquire(ctx, height, retry)
				select {
				case finished <- height:
				case <-ctx.Done():
				}
			})
		}
		f.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case height := <-finished:
			if s.working[height] {
				s.retries--
			}
			delete(s.working, height)
		case <-arrival:
			arrival, s.backoff = f.Peers.Overlay.Arrival(), firstRetry
		case <-urged:
			urged, s.backoff = f.urged.Next(), firstRetry
		case <-changed:
		case <-time.After(max(time.Until(s.lastSweep.Add(s.backoff)), firstRetry/4)):
		}
	}
}

// nextToAcquire claims a height to work on, or returns 0. It needs mu.
func (f *Follower) nextToAcquire(s *schedule) (height uint64, retry bool) {
	if len(f.unavailable) == 0 {
		s.backoff, s.lastSweep = firstRetry, time.Now()
	} else if time.Since(s.lastSweep) >= s.backoff {
		s.backoff, s.lastSweep = min(2*s.backoff, slowestRetry), time.Now()
		// A sweep is finished first, or slow low blocks would take all the turns.
		if next := f.progress.Next(); len(s.due) == 0 {
			s.due = slices.Clone(f.unavailable)
		} else if f.unavailable.Has(next) {
			s.due.Add(next, next)
		}
	}
	f.untried.Remove(1, max(f.progress.Floor, 1)-1)
	s.due.Remove(1, max(f.progress.Floor, 1)-1)
	if f.proof != nil {
		// The convicted block gets its one try, so that its blobs can be read.
		f.untried.Remove(f.fraud.Height+1, chain.MaxHeight)
		s.due.Remove(f.fraud.Height, chain.MaxHeight)
	}
	// However a producer ties up the workers, the block that all others wait for gets one.
	if next := f.progress.Next(); f.claim(s, next) {
		return next, s.working[next]
	}
	if height = f.firstUntried(s); f.claim(s, height) {
		return height, false
	}
	for height = s.due.From(1); height > 0 && s.retries < retriesAtOnce; height = s.due.From(1) {
		if f.claim(s, height) {
			return height, s.working[height]
		}
		s.due.Remove(height, height)
	}
	return 0, false
}

// firstUntried returns 0 if no worker is free. A light node's user cares most for
// the newest block. A full node must run them in order, and spares one worker for
// the newest, which others sample. It needs mu.
func (f *Follower) firstUntried(s *schedule) uint64 {
	oldest, newest, busy := f.untried.From(1), f.untried.Max(), len(s.working)-s.retries
	switch {
	case busy >= samplesAtOnce || f.holdsBlocks() && busy >= rebuildsAtOnce:
		return 0
	case !f.holdsBlocks():
		return newest
	case newest != f.headHeight():
		return oldest
	}
	for height, retry := range s.working {
		if !retry && height > oldest {
			return oldest
		}
	}
	return newest
}

// claim reports whether a block's turn has come, and notes it as being worked on.
// It needs mu.
func (f *Follower) claim(s *schedule, height uint64) bool {
	retry := !f.untried.Has(height)
	if _, busy := s.working[height]; busy || retry && (!s.due.Has(height) || !f.unavailable.Has(height)) {
		return false
	}
	f.untried.Remove(height, height)
	s.due.Remove(height, height)
	if s.working[height] = retry; retry {
		s.retries++
	}
	return true
}
