package follow

import (
	"context"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

// leastGrace is the shortest time for which a block outlives its retention. In
// its grace it is no longer offered as an anchor, so a node that has just chosen
// it still gets it.
const leastGrace = 3 * time.Second

func (f *Follower) grace() time.Duration { return max(f.Chain.Network.Retention/8, leastGrace) }

// stale reports whether an available block's data is gone from the network, or
// about to be.
func (f *Follower) stale(e chaindb.Entry) bool {
	return !e.Available.IsZero() && (!e.HasData() || e.Age() > f.Chain.Network.Retention+f.grace()/2)
}

func (f *Follower) keepPruning(ctx context.Context) {
	if f.Archive {
		return
	}
	retention := f.Chain.Network.Retention
	grace := f.grace()
	var stripped uint64 // the data of every block below it is gone
	var unreclaimed bool
	lastReclaim := time.Now()
	for broadcast.Wait(ctx, min(max(retention/16, leastPause), time.Minute), nil) {
		f.walkExpired(ctx, look(f, func() uint64 { return f.tail }), retention, func(e chaindb.Entry) bool {
			return look(f, func() bool {
				settled := f.settled(e.Header.Height)
				if settled {
					f.tail = max(f.tail, e.Header.Height+1)
				}
				return settled
			})
		})
		f.walkExpired(ctx, 1, retention+grace, func(e chaindb.Entry) bool {
			removed := look(f, func() bool { return f.settled(e.Header.Height) }) && f.remove(e.Header.Height) == nil
			unreclaimed = unreclaimed || removed
			return removed
		})
		// A stalled chain keeps its headers, samples' indices and verdicts, so that
		// nothing is skipped, but must not fill the disk with its data.
		f.walkExpired(ctx, max(stripped, f.Progress().Next()), retention+grace, func(e chaindb.Entry) bool {
			if e.HasData() && f.strip(e.Header.Height) != nil {
				return false
			}
			stripped, unreclaimed = e.Header.Height+1, unreclaimed || e.HasData()
			return true
		})
		if unreclaimed && time.Since(lastReclaim) > min(grace/2, 10*time.Minute) {
			if err := f.DB.Reclaim(ctx, max(stripped, f.Progress().Floor)); err != nil && ctx.Err() == nil {
				f.Log.Warn("cannot reclaim disk space", "error", err)
			}
			unreclaimed, lastReclaim = false, time.Now()
		}
	}
}

// walkExpired visits the blocks from a height on, while they are older than age
// and visit returns true.
func (f *Follower) walkExpired(ctx context.Context, from uint64, age time.Duration, visit func(chaindb.Entry) bool) {
	for ctx.Err() == nil {
		e, err := f.entry(look(f, func() uint64 { return f.known.From(from) }))
		if err != nil || e.Age() < age || !visit(e) {
			return
		}
		from = e.Header.Height + 1
	}
}

// settled reports whether nothing rests on a block any more. The newest accepted
// one stays, as the next one's parent. It needs mu.
func (f *Follower) settled(height uint64) bool {
	return height < max(f.progress.Anchor, f.progress.Accepted.Max()) || f.convicted(f.progress.Next()) && height < f.headHeight()
}

func (f *Follower) remove(height uint64) error {
	f.admitting.Lock()
	defer f.admitting.Unlock()
	err := f.advance(func(p *chaindb.Progress, _ *ledger.Tree, b *chaindb.Batch) error {
		p.Floor, b.Lazily = max(p.Floor, height+1), true
		return nil
	}, func(fill func(*chaindb.Batch) error) error { return f.DB.Remove(height, fill) })
	if err == nil {
		f.change(func() {
			f.known.Remove(height, height)
			f.available.Remove(height, height)
			f.unavailable.Remove(height, height)
		})
	}
	return err
}

func (f *Follower) strip(height uint64) error {
	_, err := f.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
		b.DropData(e)
		b.Lazily = true
		return nil
	})
	return err
}
