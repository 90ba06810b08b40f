package records

import (
	"slices"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
)

// Describe returns what a header alone says of its block.
func Describe(h chain.Header) api.Block {
	return api.Block{
		Height: h.Height, Hash: h.Hash(), Commitment: h.Commitment, StateRoot: h.RootAfter,
		Size: h.Size, Records: h.Records, Columns: h.Shape().Columns, Chunks: h.Chunks(), TimeMillis: h.Time,
	}
}

// Block describes the block at a height, with its samples if the node takes any.
func (c *Chain) Block(height uint64, samples bool) (api.Block, error) {
	// The status first, so that the entry is at least as new.
	status := c.StatusOf(height)
	e, err := c.Entry(height)
	if err != nil {
		return api.Block{}, err
	}
	block := Describe(e.Header)
	block.Status, block.ReceivedAt, block.AvailableAt, block.BytesDownloaded = status, e.Received.UTC(), e.Available.UTC(), e.Downloaded
	block.Sources = api.Sources{Custodians: e.Sources[das.FromCustodian], Holders: e.Sources[das.FromHolder], Samples: e.Sources[das.FromSamples]}
	if samples {
		block.Samples, block.Missing = append([]int{}, e.Samples...), []int{}
		if e.Available.IsZero() {
			block.Missing = slices.DeleteFunc(slices.Clone(block.Samples), e.Holds)
		}
	}
	return block, nil
}

// StatusOf returns what the node has concluded about a block.
func (c *Chain) StatusOf(height uint64) api.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.statusOf(height)
}

// statusOf needs mu.
func (c *Chain) statusOf(height uint64) api.Status {
	switch {
	case c.proof != nil && height >= c.fraud.Height:
		return api.Invalid
	case c.progress.Accepted.Has(height):
		return api.Accepted
	case c.available.Has(height):
		return api.Available
	case c.unavailable.Has(height):
		return api.Unavailable
	}
	return api.Pending
}

// Status says how far the node has come.
func (c *Chain) Status() api.ChainStatus {
	c.mu.Lock()
	defer c.mu.Unlock()
	unavailable := slices.Clone(c.unavailable)
	if unavailable.Remove(1, max(c.progress.Anchor, 1)-1); c.proof != nil {
		unavailable.Remove(c.fraud.Height, unavailable.Max())
	}
	return api.ChainStatus{
		ID: c.Chain.ID, Head: c.headHeight(), Accepted: min(c.accepted(), c.headHeight()), Anchor: c.progress.Anchor,
		Oldest: c.known.From(1), Unavailable: unavailable.Count(), InvalidFrom: c.fraud.Height,
	}
}

func (c *Chain) addGauges() {
	gauge := func(name, help string, read func(api.ChainStatus) uint64) {
		c.Metrics.Gauge(name, help, func() int64 { return int64(read(c.Status())) })
	}
	gauge("head_height", "The highest header.", func(s api.ChainStatus) uint64 { return s.Head })
	gauge("accepted_height", "The highest accepted block.", func(s api.ChainStatus) uint64 { return s.Accepted })
	gauge("anchor_height", "The block that the node started from.", func(s api.ChainStatus) uint64 { return s.Anchor })
	gauge("invalid_height", "The height that a fraud proof convicts, or 0.", func(s api.ChainStatus) uint64 { return s.InvalidFrom })
	gauge("unavailable_blocks", "Blocks whose data is still missing after the deadline.", func(s api.ChainStatus) uint64 { return s.Unavailable })
	c.Metrics.Gauge("custody_bytes", "Chunks in custody, as counted against the quota.", c.DB.CustodyBytes)
}
