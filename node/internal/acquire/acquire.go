// Package acquire gets the data of every block whose header the node knows. It
// chooses the order, and retries. What one attempt does depends on the role: a light
// node samples, and a full node rebuilds. Start at [Acquirer.Run].
package acquire

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/room"
	"github.com/colonnade-da/colonnade/p2p"
)

// Until a block's deadline, the pause between attempts doubles from FirstPause to
// LongestPause.
const (
	FirstPause   = 100 * time.Millisecond
	LongestPause = 2 * time.Second
)

// Acquirer gets the data of one chain's blocks.
type Acquirer struct {
	Records *records.Chain
	Judge   *judge.Judge
	Overlay *p2p.Overlay
	Room    *room.Room
	// Attempt tries a block once, and records what it got.
	Attempt func(context.Context, chaindb.Entry) error
	// InOrder is for a node that must run the blocks, oldest first.
	InOrder bool

	urged broadcast.Signal
}

// Urge makes the acquirer try the unavailable blocks again soon.
func (a *Acquirer) Urge() { a.urged.Notify() }

// Run works until ctx ends.
func (a *Acquirer) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	s := schedule{inOrder: a.InOrder, working: map[uint64]bool{}, backoff: firstRetry}
	finished := make(chan uint64)
	arrival, urged := a.Overlay.Arrival(), a.urged.Next()
	for {
		changed := a.Records.Changed()
		s.update(a.Records.TakeUntried(), a.Records.Snapshot(), a.Records.Progress().Floor)
		for height, retry := s.next(); height > 0; height, retry = s.next() {
			workers.Go(func() {
				a.acquire(ctx, height, retry)
				select {
				case finished <- height:
				case <-ctx.Done():
				}
			})
		}
		select {
		case <-ctx.Done():
			return
		case height := <-finished:
			s.finish(height)
		case <-arrival:
			arrival, s.backoff = a.Overlay.Arrival(), firstRetry
		case <-urged:
			urged, s.backoff = a.urged.Next(), firstRetry
		case <-changed:
		case <-time.After(max(time.Until(s.lastSweep.Add(s.backoff)), firstRetry/4)):
		}
	}
}

// acquire tries a block until its deadline, or once if this is a retry.
func (a *Acquirer) acquire(ctx context.Context, height uint64, retry bool) {
	deadline := newDeadline(a.Judge.Rules.Deadline, func() { a.markUnavailable(height) })
	defer deadline.stop()
	for pause := FirstPause; ctx.Err() == nil; {
		arrival := a.Overlay.Arrival()
		e, err := a.Records.Entry(height)
		if errors.Is(err, records.ErrPruned) || err == nil && fraudproof.AgainstHeader(a.Records.Chain, e.Header) != nil {
			return
		}
		cutShort := false // set if the attempt was stopped to give another chain its turn
		if err == nil {
			err = a.Room.Fetch(ctx, e, func(ctx context.Context) error {
				if !retry {
					ctx = deadline.attempt(ctx)
				}
				defer func() { cutShort = ctx.Err() != nil }()
				return a.Attempt(ctx, e)
			})
		}
		if err == nil || ctx.Err() != nil || errors.Is(err, records.ErrOvertaken) {
			return
		}
		a.Records.Log.Debug("no data yet", "height", height, "error", err)
		if retry || deadline.failed(cutShort) {
			return
		}
		pause = BackOff(ctx, pause, arrival)
	}
}

func (a *Acquirer) markUnavailable(height uint64) {
	if a.Records.MarkUnavailable(height) {
		a.Judge.NoteUnavailable()
		a.Records.Log.Warn("block unavailable; still trying", "height", height, "after", a.Judge.Rules.Deadline)
	}
}

// BackOff waits for the pause, and returns the next, longer one. The arrival of a
// new peer ends the wait early, but not before [FirstPause].
func BackOff(ctx context.Context, pause time.Duration, arrival <-chan struct{}) time.Duration {
	broadcast.Wait(ctx, FirstPause, nil)
	broadcast.Wait(ctx, pause-FirstPause, arrival)
	return min(2*pause, LongestPause)
}
