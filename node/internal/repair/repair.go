// Package repair fetches again the data of blocks that a read has found damaged.
// It deletes nothing first, since what is left may be the only copy. Start at
// [Repairer.Run].
package repair

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/p2p"
)

const (
	firstPause   = time.Second
	longestPause = 10 * time.Minute
	warningCode  = "blocks_damaged"
)

// Repairer repairs one chain's blocks.
type Repairer struct {
	Records *records.Chain
	Chunks  *das.Client
	Overlay *p2p.Overlay
	// Turn is a channel with room for one, which all chains share. So the node repairs
	// one block at a time, and needs memory for only one.
	Turn chan struct{}
}

// Run works until ctx ends.
func (r Repairer) Run(ctx context.Context) {
	name := r.Records.Chain.Name
	for pause := firstPause; ctx.Err() == nil; {
		arrival := r.Overlay.Arrival()
		damaged, found := r.Records.DB.DamagedBlocks()
		if len(damaged) == 0 {
			r.Records.Warnings.Clear(warningCode, name)
			broadcast.Wait(ctx, time.Hour, found)
			pause = firstPause
			continue
		}
		r.Records.Warnings.Raise(warningCode, name, fmt.Sprintf(
			"the data of block %d is damaged on disk (%d blocks in all), and is not served until a peer has given it again; if none keeps it, name an archive with --peer",
			damaged.From(1), damaged.Count()))
		failed := false
		for height := damaged.From(1); height > 0 && ctx.Err() == nil; height = damaged.From(height + 1) {
			if err := r.repair(ctx, height); err == nil {
				r.Records.DB.NoteRepaired(height)
			} else {
				r.Records.Log.Debug("cannot repair a block yet", "height", height, "error", err)
				failed = true
			}
		}
		if failed {
			broadcast.Wait(ctx, firstPause, nil)
			broadcast.Wait(ctx, pause, arrival)
			pause = min(2*pause, longestPause)
		}
	}
}

func (r Repairer) repair(ctx context.Context, height uint64) error {
	select {
	case r.Turn <- struct{}{}:
		defer func() { <-r.Turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	e, err := r.Records.Entry(height)
	if errors.Is(err, records.ErrPruned) || err == nil && !e.HasData() {
		return nil
	} else if err != nil {
		return err
	}
	rewrite, err := r.fetch(ctx, e)
	if err == nil {
		_, err = r.Records.DB.Update(height, rewrite)
	}
	if err == nil {
		r.Records.Log.Info("repaired a damaged block", "height", height)
	}
	return err
}

// fetch reads what is left of a block's data, and gets the rest from peers. It returns
// the change that stores it all.
func (r Repairer) fetch(ctx context.Context, e chaindb.Entry) (func(*chaindb.Entry, *chaindb.Batch) error, error) {
	haul := &das.Haul{Header: e.Header}
	defer func() { r.Records.Metrics.Downloaded.Add(float64(haul.Bytes)) }()
	if !e.Whole {
		r.Records.AddHeld(ctx, r.Chunks, haul, e, e.Held)
		return func(e *chaindb.Entry, b *chaindb.Batch) error {
			b.RewriteChunks(*e, haul.Commitments, haul.List())
			return nil
		}, r.Chunks.Fetch(ctx, haul, e.Held)
	}
	r.Records.AddHeld(ctx, r.Chunks, haul, e, convert.Count(e.Header.Shape().Columns))
	block, err := r.Chunks.Rebuild(ctx, haul)
	return func(e *chaindb.Entry, b *chaindb.Batch) error {
		if !e.Whole { // its data has been dropped meanwhile
			return nil
		}
		return b.PutBlock(e, block)
	}, err
}
