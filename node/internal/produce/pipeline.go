package produce

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
)

// pipelineDepth bounds the blocks that are signed but not yet published.
const pipelineDepth = 4

// pipeline places blocks side by side, and publishes them in order.
type pipeline struct {
	*Producer
	background sync.WaitGroup
	slots      chan struct{}
	previous   chan struct{} // closed once the latest block is published
	answered   chan struct{} // closed once its submitters have their answers
	placing    placements
	prepared   uint64 // the epochs below it have been looked up
}

func newPipeline(p *Producer) *pipeline {
	nothingBefore := make(chan struct{})
	close(nothingBefore)
	return &pipeline{Producer: p, slots: make(chan struct{}, pipelineDepth), previous: nothingBefore, answered: nothingBefore}
}

func (l *pipeline) reserve(ctx context.Context) bool {
	select {
	case l.slots <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// resume publishes the last blocks again, since a crash may have come between
// storing and placing them.
func (l *pipeline) resume(ctx context.Context) {
	signed := l.tip().Signed
	for height := max(signed, pipelineDepth) - pipelineDepth + 1; height <= signed; height++ {
		if block, err := l.stored(height); err == nil && l.reserve(ctx) {
			l.publish(ctx, block, nil)
		}
	}
	l.prepare(ctx, signed+1)
}

// prepare looks up the custodians for the epoch of a height, once.
func (l *pipeline) prepare(ctx context.Context, height uint64) {
	if epoch := height / das.EpochLength; epoch >= l.prepared {
		l.prepared = epoch + 1
		l.background.Go(func() { l.config.Chunks.Prepare(ctx, l.Records.Chain.ID, height) })
	}
}

// publish places a block and then gossips its header, in the background. The caller
// has reserved a slot, which publish frees when it is done.
func (l *pipeline) publish(ctx context.Context, block *chain.Block, finished []*submission) {
	header, began := block.Header, time.Now()
	l.prepare(ctx, header.Height+das.EpochLength/2)
	ready, placed := l.beginPlacing(ctx, block)
	previous, published := l.previous, make(chan struct{})
	previousAnswered, answered := l.answered, make(chan struct{})
	l.previous, l.answered = published, answered
	l.background.Go(func() {
		patience, stop := context.WithTimeout(context.Background(), das.PlacementTime(header))
		defer stop()
		l.awaitRelease(header, began, ready)
		<-previous
		l.config.Inbox.Publish(header)
		if hook := l.config.Hooks.Published; hook != nil {
			hook(header, l.config.Inbox.Publish)
		}
		close(published)
		// Submitters wait for the further copies too, since their receipts count them.
		copies := awaitCopies(patience, placed)
		<-previousAnswered
		l.Records.Log.Info("block published", "height", header.Height, "size", header.Size, "records", header.Records,
			"placed", copies, "took", time.Since(began).Round(time.Millisecond))
		answer(finished, nil)
		close(answered)
		<-l.slots
	})
}

// beginPlacing places a block in the background. The first channel is closed once the
// header may be gossiped, and the second gets the outcome.
//
// Samplers could begin while custodians still fetch their copies from each other. But
// a crowd of samplers would fill the links that those copies need, and then wait for
// them. So the copies get a head start, of at most as long as the placement has taken.
func (l *pipeline) beginPlacing(ctx context.Context, block *chain.Block) (<-chan struct{}, <-chan das.Placement) {
	height, began := block.Header.Height, time.Now()
	placing, cancel := l.placing.begin(ctx, block.Header)
	ready, placed := make(chan struct{}), make(chan das.Placement, 1)
	makeReady := sync.OnceFunc(func() { close(ready) })
	beginHeadStart := sync.OnceFunc(func() { time.AfterFunc(time.Since(began), makeReady) })
	l.background.Go(func() {
		defer cancel()
		defer makeReady()
		placement, err := l.place(placing, block, beginHeadStart)
		if err != nil {
			l.Records.Log.Error("cannot encode a block", "height", height, "error", err)
		}
		if placement.Placed < placement.Wanted && ctx.Err() == nil {
			l.Records.Warnings.Note("chunks_not_placed", l.Records.Chain.Name, fmt.Sprintf(
				"only %d of %d copies of block %d reached custodians; they are full, slow or out of reach", placement.Placed, placement.Wanted, height))
		}
		l.Records.Metrics.Placed(placement)
		placed <- placement
	})
	return ready, placed
}

// awaitCopies waits for a placement to end, or for ctx, and describes it for the log.
func awaitCopies(ctx context.Context, placed <-chan das.Placement) string {
	var placement das.Placement
	select {
	case placement = <-placed:
	case <-ctx.Done():
		if len(placed) == 0 { // both may have ended while an earlier block held this one up
			return "under way"
		}
		placement = <-placed
	}
	return fmt.Sprintf("%d/%d", placement.Placed, placement.Wanted)
}
