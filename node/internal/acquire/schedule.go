package acquire

import (
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

const (
	samplesAtOnce  = 16
	rebuildsAtOnce = 4
	retriesAtOnce  = 2 // of unavailable blocks, beside the others

	// After its deadline a block is tried again slowly.
	firstRetry   = time.Second
	slowestRetry = 30 * time.Second
)

// schedule decides which block the node works on next. One goroutine owns it.
type schedule struct {
	inOrder bool
	held    verdict.Records

	working   map[uint64]bool // true for a retry
	retries   int
	untried   heights.Set
	due       heights.Set // unavailable blocks whose turn it is
	backoff   time.Duration
	lastSweep time.Time
}

// update takes in new blocks and the state of the records.
func (s *schedule) update(untried heights.Set, held verdict.Records, floor uint64) {
	s.held = held
	for _, span := range untried {
		s.untried.Add(span.First, span.Last)
	}
	if len(held.Unavailable) == 0 {
		s.backoff, s.lastSweep = firstRetry, time.Now()
	} else if time.Since(s.lastSweep) >= s.backoff {
		s.backoff, s.lastSweep = min(2*s.backoff, slowestRetry), time.Now()
		// A sweep is finished first, or slow low blocks would take all the turns.
		if len(s.due) == 0 {
			s.due = slices.Clone(held.Unavailable)
		} else if held.Unavailable.Has(held.Next) {
			s.due.Add(held.Next, held.Next)
		}
	}
	s.untried.Remove(1, max(floor, 1)-1)
	s.due.Remove(1, max(floor, 1)-1)
	if held.Convicted > 0 {
		// The convicted block gets its one try, so that its blobs can be read.
		s.untried.Remove(held.Convicted+1, chain.MaxHeight)
		s.due.Remove(held.Convicted, chain.MaxHeight)
	}
}

// next claims a height to work on, or returns 0.
func (s *schedule) next() (height uint64, retry bool) {
	// However a producer ties up the workers, the block that all others wait for gets one.
	if next := s.held.Next; s.claim(next) {
		return next, s.working[next]
	}
	if height = s.firstUntried(); s.claim(height) {
		return height, false
	}
	for height = s.due.From(1); height > 0 && s.retries < retriesAtOnce; height = s.due.From(1) {
		if s.claim(height) {
			return height, s.working[height]
		}
		s.due.Remove(height, height)
	}
	return 0, false
}

// firstUntried returns 0 if no worker is free. A light node's user cares most for
// the newest block. A full node must run them in order, and spares one worker for
// the newest, which others sample.
func (s *schedule) firstUntried() uint64 {
	oldest, newest, busy := s.untried.From(1), s.untried.Max(), len(s.working)-s.retries
	switch {
	case busy >= samplesAtOnce || s.inOrder && busy >= rebuildsAtOnce:
		return 0
	case !s.inOrder:
		return newest
	case newest != s.held.Known.Max():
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
func (s *schedule) claim(height uint64) bool {
	retry := !s.untried.Has(height)
	if _, busy := s.working[height]; busy || retry && (!s.due.Has(height) || !s.held.Unavailable.Has(height)) {
		return false
	}
	s.untried.Remove(height, height)
	s.due.Remove(height, height)
	if s.working[height] = retry; retry {
		s.retries++
	}
	return true
}

func (s *schedule) finish(height uint64) {
	if s.working[height] {
		s.retries--
	}
	delete(s.working, height)
}
