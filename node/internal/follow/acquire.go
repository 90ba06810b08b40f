package follow

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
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
	finished := make(chan uint64, samplesAtOnce+retriesAtOnce)
	arrival := f.Peers.Overlay.Arrival()
	for {
		changed := f.changed.Next()
		f.mu.Lock()
		for height, retry := f.nextToAcquire(&s); height > 0; height, retry = f.nextToAcquire(&s) {
			workers.Go(func() {
				f.acquire(ctx, height, retry)
				finished <- height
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
		s.due, s.backoff, s.lastSweep = slices.Clone(f.unavailable), min(2*s.backoff, slowestRetry), time.Now()
	}
	f.untried.Remove(1, max(f.progress.Floor, 1)-1)
	s.due.Remove(1, max(f.progress.Floor, 1)-1)
	if f.proof != nil {
		// The convicted block gets its one try, so that its blobs can be read.
		f.untried.Remove(f.fraud.Height+1, chain.MaxHeight)
		s.due.Remove(f.fraud.Height, chain.MaxHeight)
	}
	limit := samplesAtOnce
	if f.holdsBlocks() {
		limit = rebuildsAtOnce
	}
	if len(f.untried) > 0 && len(s.working)-s.retries < limit {
		// A light node's user cares most for the newest block. A full node must run
		// them in order, and keeps one worker for the newest, which others sample.
		if height = f.untried.Max(); f.holdsBlocks() && height != f.headHeight() {
			height = f.untried.From(1)
		}
		if _, busy := s.working[height]; !busy {
			f.untried.Remove(height, height)
			s.working[height] = false
			return height, false
		}
	}
	for height = s.due.From(1); height > 0 && s.retries < retriesAtOnce; height = s.due.From(1) {
		s.due.Remove(height, height)
		if _, busy := s.working[height]; !busy && f.unavailable.Has(height) {
			s.working[height] = true
			s.retries++
			return height, true
		}
	}
	return 0, false
}

// acquire tries a block until its deadline, or once if this is a retry.
func (f *Follower) acquire(ctx context.Context, height uint64, retry bool) {
	attempt := f.sample
	if f.holdsBlocks() {
		attempt = f.rebuild
	}
	overdue := make(chan struct{})
	if retry {
		close(overdue)
	} else {
		// An attempt that is still under way at the deadline goes on.
		deadline := time.AfterFunc(f.Deadline, func() { f.markUnavailable(height); close(overdue) })
		defer func() {
			if !deadline.Stop() {
				<-overdue
			}
		}()
	}
	for pause := firstPause; ctx.Err() == nil; {
		arrival := f.Peers.Overlay.Arrival()
		e, err := f.entry(height)
		if errors.Is(err, ErrPruned) || err == nil && fraudproof.AgainstHeader(f.Chain, e.Header) != nil {
			return
		}
		if err == nil {
			err = attempt(ctx, e)
		}
		if err == nil || ctx.Err() != nil {
			return
		}
		f.Log.Debug("no data yet", "height", height, "error", err)
		select {
		case <-overdue:
			return
		default:
			pause = backOff(ctx, pause, arrival)
		}
	}
}

// backOff waits for the pause, of which a new peer cuts all but firstPause, and
// returns the next.
func backOff(ctx context.Context, pause time.Duration, arrival <-chan struct{}) time.Duration {
	broadcast.Wait(ctx, firstPause, nil)
	broadcast.Wait(ctx, pause-firstPause, arrival)
	return min(2*pause, longestPause)
}

func (f *Follower) markUnavailable(height uint64) {
	// If this write fails, the block is merely pending again after a restart.
	_, _ = f.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
		e.Unavailable, b.Lazily = true, true
		return nil
	})
	f.change(func() {
		if f.known.Has(height) && !f.available.Has(height) {
			f.unavailable.Add(height, height)
			f.emit("status", height)
			f.Log.Warn("block unavailable; still trying", "height", height, "after", f.Deadline)
		}
	})
}

// heldHaul returns a haul with those of these chunks that are on disk already.
func (f *Follower) heldHaul(ctx context.Context, e chaindb.Entry, indices []int) *das.Haul {
	haul := &das.Haul{Header: e.Header}
	f.addHeld(ctx, haul, e, indices)
	return haul
}

// addHeld leaves out what is damaged or has just been pruned, to be fetched.
func (f *Follower) addHeld(ctx context.Context, haul *das.Haul, e chaindb.Entry, indices []int) {
	if !e.HasData() {
		return
	}
	if haul.Commitments == nil {
		encoded, err := f.DB.Commitments(e)
		if err != nil {
			return
		}
		if haul.Commitments, err = f.Chunks.Commitments(e.Header, encoded); err != nil {
			return
		}
	}
	chunks, _ := f.DB.Chunks(ctx, e, indices)
	haul.Add(chunks)
}

// record stores what an attempt brought, with put, and what it cost.
func (f *Follower) record(haul *das.Haul, complete bool, put func(*chaindb.Entry, *chaindb.Batch) error) (chaindb.Entry, error) {
	f.Metrics.Downloaded.Add(float64(haul.Bytes))
	if !complete && haul.Bytes == 0 {
		return chaindb.Entry{}, nil
	}
	height := haul.Header.Height
	e, err := f.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
		e.Downloaded += haul.Bytes
		for source, count := range haul.Sources {
			e.Sources[source] += count
		}
		if complete {
			e.Available = time.Now()
		}
		return put(e, b)
	})
	if err == nil && complete {
		f.Metrics.Latency.Observe(e.Available.Sub(e.Received).Seconds())
		f.change(func() {
			f.available.Add(height, height)
			f.unavailable.Remove(height, height)
			f.emit("status", height)
		})
	}
	return e, err
}
