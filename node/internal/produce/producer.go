// Package produce makes a chain's blocks: it queues blobs and transactions,
// builds and signs a block every block time, and publishes it while it builds
// the next. Start at [New] and [Producer.Run].
package produce

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node/internal/follow"
)

const (
	// pipelineDepth bounds the blocks that are signed but not yet published, and
	// those still being placed.
	pipelineDepth = follow.MaxUnpublished
	// placeTimeout is when a producer stops trying custodians for a block.
	placeTimeout = 2 * time.Minute
)

// Config is what a producer works with.
type Config struct {
	Follower  *follow.Follower // of its own chain
	Key       ed25519.PrivateKey
	BlockTime time.Duration
	Start     Start
	Hooks     seam.Hooks
}

// Producer makes blocks. It is safe for concurrent use.
type Producer struct {
	*follow.Follower
	config  Config
	queue   queue
	trouble atomic.Pointer[error]
}

// New returns a producer whose home is ready for its next block.
func New(config Config) (*Producer, error) {
	p := &Producer{Follower: config.Follower, config: config}
	p.trouble.Store(new(errors.New("it is asking its peers whether it has signed later blocks")))
	return p, p.Begin()
}

// Trouble returns why the producer is not making blocks, or nil.
func (p *Producer) Trouble() error { return *p.trouble.Load() }

// Run makes blocks until ctx ends, or fails if to sign another would be unsafe.
func (p *Producer) Run(ctx context.Context) error {
	defer p.queue.close(ErrStopped)
	if err := p.makeSure(ctx); err != nil || ctx.Err() != nil {
		return err
	}
	p.trouble.Store(new(error))
	ctx, cancel := context.WithCancel(ctx)
	line := &pipeline{Producer: p, slots: make(chan struct{}, pipelineDepth), previous: make(chan struct{})}
	close(line.previous)
	defer line.background.Wait()
	defer cancel()
	line.resume(ctx)
	ticker := time.NewTicker(p.config.BlockTime)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil
		}
		if err := p.mayGoOn(); err != nil {
			return err
		}
		if !line.reserve(ctx) {
			return nil
		}
		block, finished, err := p.build()
		if p.trouble.Store(&err); err != nil {
			<-line.slots
			p.Log.Error("cannot make a block", "error", err)
			continue
		}
		line.publish(ctx, block, finished)
	}
}

// build returns a block that is on disk. If it fails, nothing that it signed has
// left the process, and the next try may sign another block for that height.
func (p *Producer) build() (*chain.Block, []*submission, error) {
	draft, err := p.Draft()
	if err != nil {
		return nil, nil, err
	}
	finished, begun := p.queue.fill(draft)
	finish := p.config.Hooks.Finish
	if finish == nil {
		finish = func(d *chain.Draft) (chain.Header, []byte) { return d.Finish(time.Now()) }
	}
	header, data := finish(draft)
	block, err := chain.Seal(header, data, p.config.Key)
	if err == nil {
		err = p.Append(block, draft.State())
	}
	if err != nil {
		refusal := fmt.Errorf("%w: %w", ErrBusy, err)
		answer(finished, header, refusal)
		p.queue.fail(begun, refusal)
	}
	return block, finished, err
}

// pipeline places blocks side by side, and publishes them in order.
type pipeline struct {
	*Producer
	background sync.WaitGroup
	slots      chan struct{}
	previous   chan struct{}        // closed once the latest block is published
	placing    []context.CancelFunc // of the latest blocks, oldest first
	prepared   uint64               // the epochs below it have been looked up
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
	signed := l.Tip().Signed
	for height := max(signed, pipelineDepth) - pipelineDepth + 1; height <= signed; height++ {
		if block, err := l.Stored(height); err == nil && l.reserve(ctx) {
			l.publish(ctx, block, nil)
		}
	}
	l.prepare(ctx, signed+1)
}

// prepare looks up the custodians for the epoch of a height, once.
func (l *pipeline) prepare(ctx context.Context, height uint64) {
	if epoch := height / das.EpochLength; epoch >= l.prepared {
		l.prepared = epoch + 1
		l.background.Go(func() { l.Chunks.Prepare(ctx, l.Chain.ID, height) })
	}
}

// publish takes over a slot.
func (l *pipeline) publish(ctx context.Context, block *chain.Block, finished []*submission) {
	header, began := block.Header, time.Now()
	l.prepare(ctx, header.Height+das.EpochLength/2)
	placing, cancel := context.WithTimeout(ctx, placeTimeout)
	if l.placing = append(l.placing, cancel); len(l.placing) > pipelineDepth {
		l.placing[0]() // it is published, and only stragglers are left
		l.placing = l.placing[1:]
	}
	placed := make(chan das.Placement, 1)
	l.background.Go(func() {
		defer cancel()
		placement, err := l.Chunks.Place(placing, block)
		if err != nil {
			l.Log.Error("cannot encode a block", "height", header.Height, "error", err)
		}
		l.Metrics.Placed(placement)
		placed <- placement
	})
	previous, published := l.previous, make(chan struct{})
	l.previous = published
	l.background.Go(func() {
		copies := "under way"
		select {
		case placement := <-placed:
			copies = fmt.Sprintf("%d/%d", placement.Placed, placement.Wanted)
		case <-time.After(das.PlacementTime(header)):
		}
		<-previous
		l.Publish(header)
		if hook := l.config.Hooks.Published; hook != nil {
			hook(header, l.Publish)
		}
		l.Log.Info("block published", "height", header.Height, "size", header.Size, "records", header.Records,
			"placed", copies, "took", time.Since(began).Round(time.Millisecond))
		answer(finished, header, nil)
		close(published)
		<-l.slots
	})
}
