// Package full is a full node's own work on a chain: the [Rebuilder] gets whole
// blocks, the [Runner] executes them and proves the invalid ones invalid, and
// [State] keeps the ledger. A producer uses them to recover.
package full

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/acquire"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/room"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

// damageCode names the warning about a damaged ledger.
const damageCode = "ledger_damaged"

// Runner runs the blocks in order, and accepts each or proves it invalid.
type Runner struct {
	Records *records.Chain
	Inbox   *headers.Inbox
	Judge   *judge.Judge
	State   *State
	Room    *room.Room
	Peers   protocol.Client

	failing bool // the last obstacle was a failure
}

// Run works until ctx ends.
func (r *Runner) Run(ctx context.Context) {
	for pause := acquire.FirstPause; ctx.Err() == nil; {
		changed, damaged, arrival := r.Records.Changed(), r.State.stored.Damaged(), r.Peers.Overlay.Arrival()
		progress := r.Records.Progress()
		next := progress.Next()
		if r.State.stored.Damage() != nil && progress.LedgerBefore == next {
			if err := r.mend(ctx, chain.Header{Chain: r.Records.Chain.ID, Height: next, RootBefore: progress.LedgerRoot}); err != nil {
				pause = acquire.BackOff(ctx, pause, arrival)
			}
			continue
		}
		if r.Records.StatusOf(next) != api.Available {
			select {
			case <-changed:
			case <-damaged:
			case <-ctx.Done():
			}
			continue
		}
		var why verdict.Reason
		r.Judge.Consult(nil, func(f *verdict.Facts) { why = verdict.MayRun(f) })
		if why.Kind != verdict.Advancing {
			r.setObstacle(why)
			broadcast.Wait(ctx, 2*acquire.FirstPause, changed)
			continue
		}
		if pause == acquire.FirstPause { // during a retry, the last failure stays the obstacle
			r.setObstacle(why)
		}
		if err := r.execute(ctx, next); err == nil {
			pause = acquire.FirstPause
		} else if ctx.Err() == nil {
			r.setObstacle(verdict.Reason{Kind: verdict.CannotRun, Height: next, Detail: err.Error()})
			pause = acquire.BackOff(ctx, pause, arrival)
		}
	}
}

// setObstacle tells the judge what holds up a full node. It does not do so on a
// producer, which sets its own obstacle.
func (r *Runner) setObstacle(why verdict.Reason) {
	if r.failing = why.Kind == verdict.CannotRun; r.Judge.Rules.Role == verdict.Full {
		r.Judge.SetObstacle(why)
	}
}

// mend fetches a damaged ledger again. It does not wait for the next block's header,
// since a producer cannot make that block without a ledger.
func (r *Runner) mend(ctx context.Context, before chain.Header) error {
	damage := r.State.stored.Damage().Error()
	r.Records.Warnings.Raise(damageCode, r.Records.Chain.Name, damage+"; it is fetched again from peers")
	err := r.fetchLedger(ctx, before)
	if err == nil {
		r.setObstacle(verdict.Reason{})
	} else {
		r.setObstacle(verdict.Reason{Kind: verdict.CannotRun, Height: before.Height, Detail: damage + ", and " + err.Error()})
	}
	return err
}

func (r *Runner) execute(ctx context.Context, height uint64) error {
	e, err := r.Records.Entry(height)
	if err != nil {
		return err
	}
	if r.Records.Progress().LedgerBefore != height {
		if err := r.fetchLedger(ctx, e.Header); err != nil {
			return err
		}
		r.setObstacle(verdict.Reason{})
	}
	return r.Room.Run(ctx, e.Header, func(ctx context.Context) error {
		return r.State.Change(ctx, func(change Change) error { return r.run(change, e) })
	})
}

func (r *Runner) run(change Change, e chaindb.Entry) error {
	height := e.Header.Height
	block, err := r.Records.DB.Block(e)
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrDamaged) {
		r.Records.Refetch(height)
	}
	if err != nil {
		return err
	}
	began := time.Now()
	before, err := change.Begin()
	if err != nil {
		return err
	}
	after, proof, err := fraudproof.Execute(r.Records.Chain, block, before)
	if err != nil {
		return err
	} else if proof != nil {
		return errors.Join(r.Inbox.Convict(proof), change.stored.Abandon())
	}
	if err = change.Step(height, after, nil); err == nil {
		r.Records.AnnounceAccepted(height, height)
		r.Records.Log.Info("block accepted", "height", height, "size", e.Header.Size, "records", e.Header.Records,
			"fetched_in", e.Available.Sub(e.Received).Round(time.Millisecond), "ran_in", time.Since(began).Round(time.Millisecond))
	}
	return err
}
