package records

import (
	"context"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/heights"
)

// TakeUntried returns the blocks whose data the node still has to fetch. It returns
// each block once.
func (c *Chain) TakeUntried() (untried heights.Set) {
	c.mu.Lock()
	defer c.mu.Unlock()
	untried, c.untried = c.untried, nil
	return untried
}

// MarkUnavailable notes that a block's deadline has passed, and reports whether
// its data is still missing.
func (c *Chain) MarkUnavailable(height uint64) (missing bool) {
	// If this write fails, the block is merely pending again after a restart.
	_, _ = c.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
		e.Unavailable, b.Lazily = true, true
		return nil
	})
	c.change(func() {
		if missing = c.known.Has(height) && !c.available.Has(height); missing {
			c.unavailable.Add(height, height)
			c.emit("status", height)
		}
	})
	return missing
}

// Refetch drops what the node holds of a block, so that it is fetched again. That is
// for data that is damaged, or was pruned before the node could use it.
func (c *Chain) Refetch(height uint64) {
	_, err := c.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
		b.DropData(e)
		e.Available, e.Unavailable, e.Sources = time.Time{}, false, [len(e.Sources)]int{}
		return nil
	})
	if err == nil {
		c.change(func() {
			c.available.Remove(height, height)
			c.untried.Add(height, height)
		})
	}
}

// AddHeld adds to a haul those of these chunks that are on disk. It leaves out any
// that are damaged or have just been pruned, so the caller fetches those.
func (c *Chain) AddHeld(ctx context.Context, chunks *das.Client, haul *das.Haul, e chaindb.Entry, indices []int) {
	if !e.HasData() {
		return
	}
	if haul.Commitments == nil {
		encoded, err := c.DB.Commitments(e)
		if err != nil {
			return
		}
		if haul.Commitments, err = chunks.Commitments(e.Header, encoded); err != nil {
			return
		}
	}
	held, _ := c.DB.Chunks(ctx, e, indices)
	haul.Add(held)
}

// Record stores the outcome of one attempt to fetch a block: put stores the data, and
// Record adds the bytes and sources to the entry. If the attempt is complete, the
// block becomes available.
func (c *Chain) Record(haul *das.Haul, complete bool, put func(*chaindb.Entry, *chaindb.Batch) error) (chaindb.Entry, error) {
	c.Metrics.Downloaded.Add(float64(haul.Bytes))
	if !complete && haul.Bytes == 0 {
		return chaindb.Entry{}, nil
	}
	height := haul.Header.Height
	e, err := c.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
		e.Downloaded += haul.Bytes
		for source, count := range haul.Sources {
			e.Sources[source] += count
		}
		if complete {
			e.Available = c.Now().Wall
		}
		return put(e, b)
	})
	if err == nil && complete {
		c.Metrics.Latency.Observe(max(0, e.Available.Sub(e.Received).Seconds()))
		c.change(func() {
			c.available.Add(height, height)
			c.unavailable.Remove(height, height)
			c.emit("status", height)
		})
	}
	return e, err
}
