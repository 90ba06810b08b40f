package follow

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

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

// refetch gives up a copy that is damaged, or was pruned before its turn came.
func (f *Follower) refetch(height uint64) {
	_, err := f.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
		b.DropData(e)
		e.Available, e.Unavailable, e.Sources = time.Time{}, false, [len(e.Sources)]int{}
		return nil
	})
	if err == nil {
		f.change(func() {
			f.available.Remove(height, height)
			f.untried.Add(height, height)
		})
	}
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
