// Package produce makes a chain's blocks: it queues blobs and transactions,
// builds and signs a block every block time, and publishes it while it builds
// the next. Start at [New] and [Producer.Run].
package produce

import (
	"context"
	"crypto/ed25519"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node/internal/full"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// Config is what a producer works with.
type Config struct {
	// These are of its own chain.
	Records *records.Chain
	Inbox   *headers.Inbox
	Judge   *judge.Judge
	State   *full.State

	Chunks    *das.Client
	Peers     protocol.Client
	Key       ed25519.PrivateKey
	BlockTime time.Duration
	Start     Start
	Hooks     seam.Hooks
	// RequirePlacement answers a submitter only once others could rebuild its block.
	RequirePlacement bool
}

// Producer makes blocks. It is safe for concurrent use.
type Producer struct {
	Records   *records.Chain
	config    Config
	queue     queue
	witnesses witnesses
	holdings  *lru.Cache[uint64, *holding]
	signing   atomic.Bool // set once it has made sure that it may sign
}

// New returns a producer whose home is ready for its next block.
func New(config Config) (*Producer, error) {
	p := &Producer{Records: config.Records, config: config, holdings: newHoldings(), witnesses: witnesses{heard: map[string]bool{}}}
	p.queue.blockSize, p.queue.keyed = p.Records.Chain.Network.MaxBlockSize, map[chain.Hash]*submission{}
	p.notSigning("it is asking its peers whether it has signed later blocks")
	return p, p.begin()
}

func (p *Producer) notSigning(why string) {
	p.config.Judge.SetObstacle(verdict.Reason{Kind: verdict.NotSigning, Detail: why})
}

// Run makes blocks until ctx ends, or fails if to sign another would be unsafe.
func (p *Producer) Run(ctx context.Context) error {
	defer p.queue.close(ErrStopped)
	if err := p.makeSure(ctx); err != nil || ctx.Err() != nil {
		return err
	}
	p.signing.Store(true)
	stamped := p.tip().Signed > 0
	defer p.stamp()
	p.config.Judge.SetObstacle(verdict.Reason{})
	ctx, cancel := context.WithCancel(ctx)
	line := newPipeline(p)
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
		var block *chain.Block
		var finished []*submission
		err := p.config.State.Change(ctx, func(change full.Change) (err error) {
			block, finished, err = p.build(change)
			return err
		})
		if err != nil && ctx.Err() != nil {
			return nil
		} else if err != nil {
			p.warnNotSigning(err.Error())
			<-line.slots
			continue
		}
		if p.Records.Warnings.Clear(holdingBack, p.Records.Chain.Name); !stamped { // before block 1 leaves the process
			stamped = true
			p.stamp()
		}
		line.publish(ctx, block, finished)
	}
}

// build returns a block that is on disk. If it fails, nothing that it signed has
// left the process, and the next try may sign another block for that height.
func (p *Producer) build(change full.Change) (*chain.Block, []*submission, error) {
	draft, parentTime, err := p.draft(change)
	if err != nil {
		return nil, nil, err
	}
	finished, begun, err := p.queue.fill(draft)
	if err != nil {
		p.queue.refuse(finished, begun, err)
		return nil, nil, err
	}
	now, doubt := p.config.Judge.SigningTime(parentTime)
	finish := p.config.Hooks.Finish
	if finish == nil {
		finish = func(d *chain.Draft) (chain.Header, []byte) { return d.Finish(now) }
	}
	header, data := finish(draft)
	// A hook may have dated the draft. Never sign a later time than the rules allow.
	now, _ = p.config.Judge.SigningTime(parentTime)
	header.Time = min(header.Time, uint64(max(now.UnixMilli(), parentTime.UnixMilli()+1, 0)))
	block, err := chain.Seal(header, data, p.config.Key)
	if err == nil {
		err = p.store(change, block, draft.State(), keysOf(finished))
	}
	if err == nil {
		p.config.Judge.SetObstacle(doubt)
	} else {
		p.queue.refuse(finished, begun, err)
	}
	return block, finished, err
}
