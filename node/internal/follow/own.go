package follow

import (
	"errors"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

// This file is what a producer needs of the follower of its own chain.

// Tip is where a producer's chain stands.
type Tip struct {
	Signed   uint64 // the last height that this home signed
	Claimed  uint64 // the highest that anyone has shown to be signed
	Executed uint64
	Surveyed bool // enough peers have answered for Claimed to be believed
	Fraud    *fraudproof.Fraud
}

// Tip returns where the chain stands.
func (f *Follower) Tip() Tip {
	f.mu.Lock()
	defer f.mu.Unlock()
	tip := Tip{Signed: f.progress.Signed, Claimed: f.claimed, Executed: f.progress.Accepted.Max(), Surveyed: f.vetted()}
	if f.proof != nil {
		tip.Fraud = new(f.fraud)
	}
	return tip
}

// MaxUnpublished bounds the blocks that a producer has signed and not yet published.
const MaxUnpublished = 4

// vetted reports whether every bootstrap peer has answered, and some peer knows
// the chain about as far as this home does. One that is new to it could not tell
// of later blocks either. It needs mu.
func (f *Follower) vetted() bool {
	signed := f.progress.Signed
	return !f.surveyed.IsZero() && len(f.unheard) == 0 && f.witnessed+MaxUnpublished >= signed && (f.witnessed > 0 || signed == 0)
}

// Begin gives a new producer's home its anchor and opening ledger.
func (f *Follower) Begin() error {
	opening, err := f.Chain.Opening()
	if err != nil || f.Progress().Anchor > 0 {
		return err
	}
	return f.advance(func(p *chaindb.Progress, state *ledger.Tree, b *chaindb.Batch) error {
		b.PutLedger(*state, opening)
		*state, p.LedgerBefore, p.Anchor, p.Floor, p.Advanced = opening, 1, 1, 1, time.Now()
		return nil
	}, f.DB.Write)
}

// Adopt takes the blocks that have been executed for this home's own.
func (f *Follower) Adopt() error {
	return f.advance(func(p *chaindb.Progress, _ *ledger.Tree, _ *chaindb.Batch) error {
		p.Signed = p.Accepted.Max()
		return nil
	}, f.DB.Write)
}

// Draft starts the next block.
func (f *Follower) Draft() (*chain.Draft, error) {
	f.mu.Lock()
	next, state := f.progress.Next(), f.state
	f.mu.Unlock()
	if next == 1 {
		return f.Chain.NewDraft(nil, state)
	}
	parent, err := f.entry(next - 1)
	if err != nil {
		return nil, err
	}
	return f.Chain.NewDraft(&parent.Header, state)
}

// ErrForeignHeader says that the producer's key has signed a height that this
// home knew nothing of.
var ErrForeignHeader = errors.New("a later header with this producer's signature exists")

// Append returns once a new block, its header and the ledger after it are on
// disk. Until [Follower.Publish] the header is shown to nobody.
func (f *Follower) Append(block *chain.Block, after ledger.Tree) error {
	f.admitting.Lock()
	defer f.admitting.Unlock()
	height, now := block.Header.Height, time.Now()
	if claimed := look(f, func() uint64 { return f.claimed }); claimed >= height {
		return fmt.Errorf("%w, at height %d", ErrForeignHeader, claimed)
	}
	err := f.advance(func(p *chaindb.Progress, state *ledger.Tree, b *chaindb.Batch) error {
		e := chaindb.Entry{Header: block.Header, Received: now, Available: now}
		err := errors.Join(b.PutBlock(&e, block), step(p, state, b, height, after))
		b.PutEntry(e)
		p.Signed = height
		return err
	}, f.DB.Write)
	if err == nil {
		f.change(func() {
			f.known.Add(height, height)
			f.available.Add(height, height)
			f.quiet[height], f.claimed = block.Header, height
		})
	}
	return err
}

// Publish gossips a header, and shows it to peers that ask.
func (f *Follower) Publish(header chain.Header) {
	f.change(func() { f.release(header.Height) })
	f.gossip(f.headerTopic.Publish, header.Bytes())
}

// Stored returns a block that the node holds whole.
func (f *Follower) Stored(height uint64) (*chain.Block, error) {
	e, err := f.entry(height)
	if err != nil {
		return nil, err
	}
	return f.DB.Block(e)
}
