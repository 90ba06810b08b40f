package produce

import (
	"context"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/full"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

// standing is where a producer's chain stands.
type standing struct {
	Signed   uint64 // the last height that this home signed
	Claimed  uint64 // the highest that anyone has shown, or the operator has said, to be signed
	Executed uint64
	Surveyed bool // enough peers have answered for Claimed to be believed
	Fraud    *fraudproof.Fraud
}

func (p *Producer) tip() standing {
	// Read the claimed height first. Otherwise a block that is being added could count
	// as claimed and not yet as signed, and the producer would stop.
	claimed := max(p.config.Inbox.Claimed(), p.config.Judge.Rules.Trust)
	progress := p.Records.Progress()
	t := standing{Signed: progress.Signed, Claimed: claimed, Executed: progress.Accepted.Max(), Surveyed: p.witnesses.vetted(progress.Signed)}
	if proof, fraud := p.Records.Proof(); proof != nil {
		t.Fraud = &fraud
	}
	return t
}

// begin gives a new producer's home its anchor and opening ledger.
func (p *Producer) begin() error {
	opening, err := p.Records.Chain.Opening()
	if err != nil || p.Records.Progress().Anchor > 0 {
		return err
	}
	defer p.config.Judge.RefreshOffer()
	return p.config.State.Change(context.Background(), func(change full.Change) error {
		return change.Replace(opening, 1, func(progress *chaindb.Progress, _ *chaindb.Batch) error {
			progress.Anchor, progress.Floor = 1, 1
			return nil
		})
	})
}

// adopt ends a recovery: the blocks that the node has run now count as signed by this
// home.
func (p *Producer) adopt() error {
	return p.Records.Advance(func(progress *chaindb.Progress, _ *chaindb.Batch) error {
		progress.Signed = progress.Accepted.Max()
		return nil
	}, p.Records.DB.Write)
}

// draft starts the next block, and returns the time in its parent's header.
func (p *Producer) draft(change full.Change) (draft *chain.Draft, after time.Time, err error) {
	var parent *chain.Header
	if next := p.Records.Progress().Next(); next > 1 {
		e, err := p.Records.Entry(next - 1)
		if err != nil {
			return nil, after, err
		}
		parent, after = &e.Header, records.Signed(e.Header)
	}
	state, err := change.Begin()
	if err == nil {
		draft, err = p.Records.Chain.NewDraft(parent, state)
	}
	return draft, after, err
}

// store returns once a new block, its header, its idempotency keys and the ledger
// after it are on disk.
func (p *Producer) store(change full.Change, block *chain.Block, after ledger.Tree, keys []chaindb.Keyed) error {
	height, now := block.Header.Height, p.Records.Now().Wall
	return p.config.Inbox.AdmitOwn(block.Header, func() error {
		return change.Step(height, after, func(progress *chaindb.Progress, b *chaindb.Batch) error {
			e := chaindb.Entry{Header: block.Header, Received: now, Available: now}
			err := b.PutBlock(&e, block)
			b.PutEntry(e)
			b.PutKeyed(height, keys)
			progress.Signed = height
			return err
		})
	})
}

// stored returns a block that the home holds whole.
func (p *Producer) stored(height uint64) (*chain.Block, error) {
	e, err := p.Records.Entry(height)
	if err != nil {
		return nil, err
	}
	return p.Records.DB.Block(e)
}
