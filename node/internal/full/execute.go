// Package full is a full node's own work on a chain: the [Rebuilder] gets whole
// blocks, the [Runner] executes them and proves the invalid ones invalid, and
// [State] keeps the ledger. A producer uses them to recover.
package full

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/acquire"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

// Runner runs the blocks in order, and accepts each or proves it invalid.
type Runner struct {
	Records *records.Chain
	Inbox   *headers.Inbox
	Judge   *judge.Judge
	State   *State
	Peers   protocol.Client
}

// Run works until ctx ends.
func (r *Runner) Run(ctx context.Context) {
	for pause := acquire.FirstPause; ctx.Err() == nil; {
		changed, arrival := r.Records.Changed(), r.Peers.Overlay.Arrival()
		next := r.Records.Progress().Next()
		if r.Records.StatusOf(next) != api.Available {
			broadcast.Wait(ctx, time.Hour, changed)
			continue
		}
		var why verdict.Reason
		r.Judge.Consult(nil, func(f *verdict.Facts) { why = verdict.MayRun(f) })
		if why.Kind != verdict.Advancing {
			r.setObstacle(why)
			broadcast.Wait(ctx, 2*acquire.FirstPause, changed)
			continue
		}
		if pause == acquire.FirstPause { // else the last failure stands while it tries again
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

// setObstacle leaves a producer's reason to the producer.
func (r *Runner) setObstacle(why verdict.Reason) {
	if r.Judge.Rules.Role == verdict.Full {
		r.Judge.SetObstacle(why)
	}
}

func (r *Runner) execute(ctx context.Context, height uint64) error {
	e, err := r.Records.Entry(height)
	if err != nil {
		return err
	}
	if r.Records.Progress().LedgerBefore != height {
		fetched, err := r.startingState(ctx, e.Header)
		if err == nil {
			err = r.State.Replace(fetched, height, nil)
		}
		if err != nil {
			return err
		}
	}
	block, err := r.Records.DB.Block(e)
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrDamaged) {
		r.Records.Refetch(height)
	}
	if err != nil {
		return err
	}
	began := time.Now()
	after, proof, err := fraudproof.Execute(r.Records.Chain, block, r.State.Current())
	if err != nil {
		return err
	} else if proof != nil {
		return r.Inbox.Convict(proof)
	}
	if err = r.State.Step(height, after, nil); err == nil {
		r.Records.AnnounceAccepted(height, height)
		r.Records.Log.Info("block accepted", "height", height, "size", e.Header.Size, "records", e.Header.Records,
			"fetched_in", e.Available.Sub(e.Received).Round(time.Millisecond), "ran_in", time.Since(began).Round(time.Millisecond))
	}
	return err
}

// startingState returns the ledger before a block, from the network file or
// from a holder.
func (r *Runner) startingState(ctx context.Context, header chain.Header) (state ledger.Tree, err error) {
	if state, err = r.Records.Chain.Opening(); err != nil || state.Root() == header.RootBefore {
		return state, err
	}
	err = fmt.Errorf("%w: no holder is known", das.ErrUnavailable)
	for _, holder := range r.Peers.Holders(header.Chain) {
		if state, err = r.Peers.Ledger(ctx, holder, header); err == nil {
			r.Records.Log.Info("fetched the ledger and checked it against the header", "height", header.Height, "root", header.RootBefore)
			return state, nil
		}
	}
	return state, fmt.Errorf("no peer gives the ledger before it (%w); name a full node that has it with --peer, or a later block with --trust", err)
}
