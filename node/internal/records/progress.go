package records

import (
	"errors"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

// maxBurst bounds the events that one conviction makes.
const maxBurst = 2048

// ErrOvertaken says that a decision was about a state that has since changed.
var ErrOvertaken = errors.New("the anchor has moved")

// Progress returns how far the node has come. Do not change its sets.
func (c *Chain) Progress() chaindb.Progress {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.progress
}

// Advance changes the progress with edit, and stores it with write. Readers see the
// change only once it is stored.
func (c *Chain) Advance(edit func(*chaindb.Progress, *chaindb.Batch) error, write func(func(*chaindb.Batch) error) error) error {
	c.advancing.Lock()
	defer c.advancing.Unlock()
	progress := c.Progress()
	progress.Accepted = slices.Clone(progress.Accepted)
	err := write(func(b *chaindb.Batch) error {
		err := edit(&progress, b)
		b.PutProgress(progress)
		return err
	})
	if err == nil {
		c.change(func() { c.progress = progress })
	}
	return err
}

// SetAnchor moves the anchor to a height. The caller decided that while next was the
// next block to accept. If it no longer is, SetAnchor fails with [ErrOvertaken].
func (c *Chain) SetAnchor(next, height uint64) error {
	return c.Advance(func(p *chaindb.Progress, _ *chaindb.Batch) error {
		if p.Next() != next {
			return ErrOvertaken
		}
		p.Anchor, p.Floor = height, max(p.Floor, height)
		return nil
	}, c.DB.Write)
}

// Accept accepts the blocks from first to last. It fails with [ErrOvertaken] if first
// is not the next block, or a fraud proof covers any of them.
func (c *Chain) Accept(first, last uint64) error {
	err := c.Advance(func(p *chaindb.Progress, _ *chaindb.Batch) error {
		if _, fraud := c.Proof(); p.Next() != first || fraud.Height > 0 && fraud.Height <= last {
			return ErrOvertaken
		}
		p.Accepted.Add(first, last)
		return nil
	}, c.DB.Write)
	if err == nil {
		c.AnnounceAccepted(first, last)
	}
	return err
}

// AnnounceAccepted tells subscribers of blocks that [Chain.Advance] has accepted.
func (c *Chain) AnnounceAccepted(first, last uint64) {
	c.change(func() {
		for height := first; height <= last; height++ {
			c.emit("status", height)
		}
	})
}

// Accepted returns the highest accepted height that no proof covers.
func (c *Chain) Accepted() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.accepted()
}

// accepted needs mu.
func (c *Chain) accepted() uint64 {
	spans := slices.Clone(c.progress.Accepted)
	if c.proof != nil {
		spans.Remove(c.fraud.Height, chain.MaxHeight)
	}
	return spans.Max()
}

// Proof returns the chain's lowest fraud proof, or nil.
func (c *Chain) Proof() (*fraudproof.Proof, fraudproof.Fraud) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.proof, c.fraud
}

// Convicted reports whether the chain's fraud proof covers a height.
func (c *Chain) Convicted(height uint64) bool {
	proof, fraud := c.Proof()
	return proof != nil && height >= fraud.Height
}

// Convict keeps a proof that has been checked, and reports whether it is the lowest yet.
func (c *Chain) Convict(proof *fraudproof.Proof, fraud fraudproof.Fraud) (lowest bool) {
	c.advancing.Lock()
	defer c.advancing.Unlock()
	if c.Convicted(fraud.Height) {
		return false
	}
	_ = c.save(proof) // a full disk is no reason to believe a block
	c.change(func() {
		c.proof, c.fraud = proof, fraud
		c.Events.Publish(c.fraudEvent())
		for height, n := c.known.From(fraud.Height), 0; height > 0 && n < maxBurst; height, n = c.known.From(height+1), n+1 {
			c.emit("status", height)
		}
	})
	c.Metrics.Proofs.Inc()
	c.Log.Warn("fraud: this block and all later ones are invalid", "height", fraud.Height, "reason", fraud.Reason)
	return true
}

// save needs advancing.
func (c *Chain) save(proof *fraudproof.Proof) error {
	err := c.DB.Write(func(b *chaindb.Batch) error { b.PutProof(proof.Bytes()); return nil })
	c.unsaved.Store(err != nil)
	return err
}

func (c *Chain) saveIfUnsaved() error {
	if !c.unsaved.Load() {
		return nil
	}
	c.advancing.Lock()
	defer c.advancing.Unlock()
	proof, _ := c.Proof()
	return c.save(proof)
}
