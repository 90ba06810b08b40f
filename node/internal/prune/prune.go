// Package prune removes what the rules no longer need, and gives the space back
// to the disk. Start at [Pruner.Run].
package prune

import (
	"context"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// Pruner prunes one chain.
type Pruner struct {
	Records *records.Chain
	Inbox   *headers.Inbox
	Judge   *judge.Judge

	stripped    uint64 // the data of every block below it is gone
	unreclaimed bool
	lastReclaim time.Time
	boot        time.Time // wall clock minus steady clock; it changes only if the wall clock jumps
}

// Run works until ctx ends.
func (p *Pruner) Run(ctx context.Context) {
	p.lastReclaim = time.Now()
	p.watchClock(ctx)
	for broadcast.Wait(ctx, min(max(p.Judge.Rules.Retention/16, 100*time.Millisecond), time.Minute), nil) {
		p.watchClock(ctx)
		for more := true; more; {
			more = p.removeSome(ctx) || p.stripSome(ctx)
		}
		p.reclaim(ctx)
	}
}

func (p *Pruner) watchClock(ctx context.Context) {
	now := p.Records.Now()
	boot := now.Wall.Add(-now.Steady)
	if p.boot.Sub(boot) > verdict.ClockDrift {
		p.Records.RepairTimes(ctx)
	}
	p.boot = boot
}

// removeSome reports whether it removed any block, and may find more.
func (p *Pruner) removeSome(ctx context.Context) (removed bool) {
	var below uint64
	var known heights.Set
	p.Judge.Consult(nil, func(f *verdict.Facts) { below, known = verdict.Prunable(f), f.Known })
	for height := known.From(1); height > 0 && height < below; height = known.From(height + 1) {
		if ctx.Err() != nil || p.Inbox.Remove(height) != nil {
			return false
		}
		removed, p.unreclaimed = true, true
	}
	return removed
}

// stripSome drops the data of blocks whose headers must stay. It reports whether it
// dropped any, and may find more.
func (p *Pruner) stripSome(ctx context.Context) (stripped bool) {
	var below uint64
	var held verdict.Records
	p.Judge.Consult(nil, func(f *verdict.Facts) { below, held = verdict.Strippable(f, p.stripped), f.Records })
	for height := held.Known.From(max(p.stripped, held.Next)); height > 0 && height < below; height = held.Known.From(height + 1) {
		_, err := p.Records.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
			p.unreclaimed, b.Lazily = p.unreclaimed || e.HasData(), true
			b.DropData(e)
			return nil
		})
		if ctx.Err() != nil || err != nil {
			return false
		}
		stripped, p.stripped = true, height+1
	}
	return stripped
}

func (p *Pruner) reclaim(ctx context.Context) {
	if !p.unreclaimed || time.Since(p.lastReclaim) <= min(p.Judge.Rules.Grace()/2, 10*time.Minute) {
		return
	}
	if err := p.Records.DB.Reclaim(ctx, max(p.stripped, p.Records.Progress().Floor)); err != nil && ctx.Err() == nil {
		p.Records.Warnings.Raise("cannot_reclaim", p.Records.Chain.Name, "it cannot give the space of pruned blocks back to the disk: "+err.Error())
	} else {
		p.Records.Warnings.Clear("cannot_reclaim", p.Records.Chain.Name)
	}
	p.unreclaimed, p.lastReclaim = false, time.Now()
}
