// Package light is a light node's own work on a chain: the [Sampler] checks that
// a block is available, the [Acceptor] asks full nodes whether it is valid, and
// [Accounts] gets balances with their witnesses.
package light

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/acquire"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// Asking full nodes is most of what an idle chain costs. So while all ripe blocks
// are empty, a node leaves up to idleRounds between its rounds. That is less than
// the time after which it would be out of touch.
const idleRounds = 6 * time.Second

// Acceptor accepts the blocks that the rules let it.
type Acceptor struct {
	Records *records.Chain
	Poller  headers.Poller

	waits    verdict.Waits
	accepted atomic.Pointer[time.Time] // when the last round that accepted a block began
}

// NextRound returns by when the acceptor will ask the full nodes again, if blocks
// keep coming.
func (a *Acceptor) NextRound() time.Time {
	if last := a.accepted.Load(); last != nil {
		return last.Add(min(idleRounds, a.Records.Chain.Network.FraudWindow*2/3))
	}
	return time.Time{}
}

// mayWait returns for how long the node may put off asking about the ripe blocks.
// That is 0 unless all of them are empty.
func (a *Acceptor) mayWait(next, ripe uint64) time.Duration {
	left := time.Until(a.NextRound())
	if left <= 0 || ripe == 0 || slices.ContainsFunc(a.Records.Headers(next, ripe), func(h chain.Header) bool { return h.Size > 0 }) {
		return 0
	}
	return left
}

// Run works until ctx ends.
func (a *Acceptor) Run(ctx context.Context) {
	peers := a.Poller.Peers
	for pause := acquire.FirstPause; ctx.Err() == nil; {
		changed, arrival := a.Records.Changed(), peers.Overlay.Arrival()
		var ripe verdict.Ripeness
		var next, linked uint64
		a.Poller.Judge.Consult(nil, func(f *verdict.Facts) { ripe, next, linked = a.waits.Ripen(f), f.Next, f.Linked() })
		for _, height := range ripe.Stale {
			a.Records.Refetch(height)
		}
		switch began, idle := time.Now(), a.mayWait(next, ripe.UpTo); {
		case ripe.UpTo == 0:
			a.Poller.Judge.SetObstacle(ripe.Why)
			broadcast.Wait(ctx, cmp.Or(ripe.Left, time.Minute), changed)
		case idle > 0:
			broadcast.Wait(ctx, min(idle, cmp.Or(ripe.Left, idle)), changed)
		case a.round(ctx, next, ripe.UpTo, linked):
			a.accepted.Store(&began)
			pause = acquire.FirstPause
		default:
			if pause >= acquire.LongestPause/4 { // the full nodes that it knows are of no help
				peers.FindHolders(ctx, a.Records.Chain.ID)
			}
			pause = acquire.BackOff(ctx, pause, arrival)
		}
	}
}

// round asks the full nodes about the ripe blocks, and reports whether it accepted any.
func (a *Acceptor) round(ctx context.Context, next, ripe, linked uint64) bool {
	// Discovered is read before the full nodes are listed. A list from before the
	// search for peers may hold only a liar that was quick to connect.
	lookedAround := a.Poller.Peers.Overlay.Discovered()
	round := a.Poller.Judge.Roster.FullNodes()
	if a.Poller.Poll(ctx, round, linked); ctx.Err() != nil {
		return false
	}
	var decided verdict.Acceptance
	a.Poller.Judge.Consult(round, func(f *verdict.Facts) {
		if f.LookedAround = lookedAround; f.Next == next {
			decided = a.waits.Decide(f, ripe)
		}
	})
	a.Poller.Judge.SetObstacle(decided.Why)
	accepted := decided.UpTo > 0 && a.Records.Accept(next, decided.UpTo) == nil
	if accepted {
		a.Records.Log.Debug("accepted", "from", next, "to", decided.UpTo)
	} else if decided.Why.Kind == verdict.NotRun {
		for _, useless := range round {
			if useless.Answered {
				a.Poller.Peers.Doubt(judge.Address(useless.ID))
			}
		}
	}
	a.show(ctx, decided.Show, next, ripe)
	return accepted
}

func (a *Acceptor) show(ctx context.Context, ids []string, first, last uint64) {
	if len(ids) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, headers.PollTimeout)
	defer cancel()
	shown := a.Records.Headers(first, last)
	failures := make([]error, len(ids))
	var showing sync.WaitGroup
	for i, id := range ids {
		showing.Go(func() { failures[i] = a.Poller.Peers.Show(ctx, judge.Address(id), a.Records.Chain.ID, shown) })
	}
	showing.Wait()
	for i, id := range ids {
		if failures[i] != nil {
			a.waits.NotShown(id, a.Records.Now())
		}
	}
}
