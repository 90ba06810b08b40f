package records

import (
	"iter"
	"slices"

	"github.com/colonnade-da/colonnade/api"
)

// Recount returns events that describe the blocks from a height on, as they are now.
// They replace the chain's events in the feed up to the number upTo.
func (c *Chain) Recount(from uint64) (events iter.Seq[api.Event], upTo uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	frozen := &Chain{
		Config: c.Config, progress: c.progress, head: c.head, proof: c.proof, fraud: c.fraud,
		known: slices.Clone(c.known), available: slices.Clone(c.available), unavailable: slices.Clone(c.unavailable),
	}
	return func(yield func(api.Event) bool) { frozen.recount(from, yield) }, c.Events.Count()
}

func (c *Chain) recount(from uint64, yield func(api.Event) bool) {
	if c.proof != nil && !yield(c.fraudEvent()) {
		return
	}
	for height := from; height <= c.headHeight() || height < c.progress.Floor; height++ {
		next := c.known.From(height)
		if next != height && height < c.progress.Floor {
			last := c.progress.Floor - 1
			if next > 0 {
				last = min(last, next-1)
			}
			if !yield(api.Event{Type: "pruned", Chain: c.Chain.Name, Height: height, Last: last}) {
				return
			}
			height = last
			continue
		}
		if height = next; height == 0 || height > c.headHeight() {
			return
		}
		event := c.event("header", height)
		if !yield(event) || event.Status != api.Pending && !yield(c.event("status", height)) {
			return
		}
	}
}

// event needs mu.
func (c *Chain) event(kind string, height uint64) api.Event {
	return api.Event{Type: kind, Chain: c.Chain.Name, Height: height, Status: c.statusOf(height)}
}

// fraudEvent needs mu.
func (c *Chain) fraudEvent() api.Event {
	return api.Event{Type: "fraud", Chain: c.Chain.Name, Height: c.fraud.Height, Status: api.Invalid, Reason: c.fraud.Reason}
}
