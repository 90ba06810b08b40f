package records

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

var (
	// ErrNotReached says that the node does not have a header yet.
	ErrNotReached = errors.New("the node has not got that far")
	// ErrPruned says that a block is past the retention or before the anchor.
	ErrPruned = errors.New("the node no longer keeps that block")
)

// Entry returns what is stored of the block at a height.
func (c *Chain) Entry(height uint64) (chaindb.Entry, error) {
	c.mu.Lock()
	known, floor, head := c.known.Has(height), c.progress.Floor, c.headHeight()
	c.mu.Unlock()
	if !known && height >= floor {
		return chaindb.Entry{}, fmt.Errorf("%w: it lacks header %d, and its head is %d", ErrNotReached, height, head)
	}
	var e chaindb.Entry
	err := store.ErrNotFound
	if known {
		e, err = c.DB.Entry(height)
	}
	if errors.Is(err, store.ErrNotFound) {
		err = fmt.Errorf("%w: block %d is past the retention or before its anchor", ErrPruned, height)
	}
	return e, err
}

// Holds reports whether this very header is on disk, and not only one of its height.
func (c *Chain) Holds(header chain.Header) bool {
	e, err := c.Entry(header.Height)
	return err == nil && e.Header.Hash() == header.Hash()
}

// Known returns the heights of the headers on disk.
func (c *Chain) Known() heights.Set {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.known)
}

// Head returns the highest released header, or nil.
func (c *Chain) Head() *chain.Header {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.head
}

// HeadHeight returns the height of [Chain.Head], or 0.
func (c *Chain) HeadHeight() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.headHeight()
}

// headHeight needs mu.
func (c *Chain) headHeight() uint64 {
	if c.head == nil {
		return 0
	}
	return c.head.Height
}

// Headers returns the released headers of a range, ends included.
func (c *Chain) Headers(from, to uint64) (found []chain.Header) {
	for height, last := from, min(to, c.HeadHeight()); height <= last; height++ {
		if e, err := c.Entry(height); err == nil {
			found = append(found, e.Header)
		}
	}
	return found
}

// AddHeaders stores new headers. Nobody else may be adding or removing any.
func (c *Chain) AddHeaders(fresh []chain.Header) error {
	if err := c.saveIfUnsaved(); err != nil {
		return err
	}
	now := c.Now().Wall
	err := c.DB.Write(func(b *chaindb.Batch) error {
		for _, header := range fresh {
			b.PutEntry(chaindb.Entry{Header: header, Received: now})
		}
		b.Lazily = true // peers have them too
		return nil
	})
	if err == nil {
		c.change(func() {
			for _, header := range fresh {
				c.known.Add(header.Height, header.Height)
			}
		})
	}
	return err
}

// NoteOwn notes a block that the producer has made and stored whole.
func (c *Chain) NoteOwn(height uint64) {
	c.change(func() {
		c.known.Add(height, height)
		c.available.Add(height, height)
	})
}

// NoteEarly notes a header that was refused because its time has not come.
func (c *Chain) NoteEarly(header chain.Header) {
	now := c.Now().Wall
	c.mu.Lock()
	defer c.mu.Unlock()
	if header.Height < c.early.Height || c.known.Has(c.early.Height) || Signed(c.early).Sub(now) <= verdict.ClockDrift {
		c.early = header
	}
}

// Release lets a stored header be served, and its block be sought.
func (c *Chain) Release(header chain.Header) {
	c.change(func() {
		if header.Height > c.headHeight() {
			c.head = &header
		}
		if !c.available.Has(header.Height) {
			c.untried.Add(header.Height, header.Height)
		}
		c.emit("header", header.Height)
	})
}

// Remove forgets a block. Nobody else may be adding or removing headers.
func (c *Chain) Remove(height uint64) error {
	err := c.Advance(func(p *chaindb.Progress, b *chaindb.Batch) error {
		p.Floor, b.Lazily = max(p.Floor, height+1), true
		return nil
	}, func(fill func(*chaindb.Batch) error) error { return c.DB.Remove(height, fill) })
	if err == nil {
		c.change(func() {
			c.known.Remove(height, height)
			c.available.Remove(height, height)
			c.unavailable.Remove(height, height)
		})
	}
	return err
}

// RepairTimes is for a clock that was ahead and has been set back. If a block's time
// of arrival or of availability lies in the future, it sets that time to now.
// Otherwise the node would keep the block until that future had come.
func (c *Chain) RepairTimes(ctx context.Context) { c.repairTimes(ctx, c.Known()) }

func (c *Chain) repairTimes(ctx context.Context, among heights.Set) {
	now := c.Now().Wall
	for height := among.From(1); height > 0 && ctx.Err() == nil; height = among.From(height + 1) {
		if e, err := c.Entry(height); err != nil || !stampedAhead(e, now) {
			continue
		}
		// If this write fails, the next start tries again.
		_, _ = c.DB.Update(height, func(e *chaindb.Entry, b *chaindb.Batch) error {
			for _, stamp := range []*time.Time{&e.Received, &e.Available} {
				if stamp.After(now) {
					*stamp = now
				}
			}
			b.Lazily = true
			return nil
		})
	}
}

func stampedAhead(e chaindb.Entry, now time.Time) bool {
	return max(e.Received.Sub(now), e.Available.Sub(now)) > verdict.ClockDrift
}
