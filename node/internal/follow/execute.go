package follow

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/store"
)

// keepExecuting is a full node's last step: it runs the blocks in order, and
// accepts each or proves it invalid.
func (f *Follower) keepExecuting(ctx context.Context) {
	pause, complained := firstPause, uint64(0)
	for ctx.Err() == nil {
		changed, arrival := f.changed.Next(), f.Peers.Overlay.Arrival()
		next := look(f, func() uint64 {
			if next := f.progress.Next(); f.available.Has(next) && !f.convicted(next) {
				return next
			}
			return 0
		})
		if next == 0 {
			broadcast.Wait(ctx, time.Hour, changed)
		} else if err := f.execute(ctx, next); err == nil {
			pause = firstPause
		} else if ctx.Err() == nil {
			if pause == longestPause && complained != next {
				f.Log.Warn("cannot run the next block yet", "height", next, "error", err)
				complained = next
			}
			pause = backOff(ctx, pause, arrival)
		}
	}
}

func (f *Follower) execute(ctx context.Context, height uint64) error {
	e, err := f.entry(height)
	if err != nil {
		return err
	}
	if f.Progress().LedgerBefore != height {
		if err := f.replaceLedger(ctx, e); err != nil {
			return err
		}
	}
	block, err := f.DB.Block(e)
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrDamaged) {
		f.refetch(height)
	}
	if err != nil {
		return err
	}
	began := time.Now()
	after, proof, err := fraudproof.Execute(f.Chain, block, look(f, func() ledger.Tree { return f.state }))
	if err != nil {
		return err
	} else if proof != nil {
		return f.convictOwn(proof)
	}
	err = f.advance(func(p *chaindb.Progress, state *ledger.Tree, b *chaindb.Batch) error {
		return step(p, state, b, height, after)
	}, f.DB.Write)
	if err == nil {
		f.announceAccepted(height, height)
		f.Log.Info("block accepted", "height", height, "size", e.Header.Size, "records", e.Header.Records,
			"fetched_in", e.Available.Sub(e.Received).Round(time.Millisecond), "ran_in", time.Since(began).Round(time.Millisecond))
	}
	return err
}

// step accepts a block and moves the ledger past it, in one batch, so that the
// stored ledger always matches a header.
func step(p *chaindb.Progress, state *ledger.Tree, b *chaindb.Batch, height uint64, after ledger.Tree) error {
	if p.Next() != height || p.LedgerBefore != height {
		return errOvertaken
	}
	b.PutStep(height, *state, after)
	p.Accepted.Add(height, height)
	*state, p.LedgerBefore, p.Advanced = after, height+1, time.Now()
	return nil
}

func (f *Follower) replaceLedger(ctx context.Context, e chaindb.Entry) error {
	fetched, err := f.startingState(ctx, e.Header)
	if err != nil {
		return err
	}
	return f.advance(func(p *chaindb.Progress, state *ledger.Tree, b *chaindb.Batch) error {
		b.PutLedger(*state, fetched)
		*state, p.LedgerBefore = fetched, e.Header.Height
		return nil
	}, f.DB.Write)
}
