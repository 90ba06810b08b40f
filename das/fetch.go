package das

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"
)

// maxHolders bounds how many holders one attempt asks.
const maxHolders = 8

// Fetch adds the chunks with these indices to the haul. It asks the custodians
// that it knows, then those that a DHT lookup finds, then holders; a slow peer
// is hedged, and one that lies is dropped. If it returns [ErrUnavailable], the
// haul still has what did arrive.
func (c *Client) Fetch(ctx context.Context, haul *Haul, indices []int) error {
	ctx, s := c.begin(ctx, haul)
	f := &fetch{session: s, wanted: indices, asked: map[asking]bool{}, order: maphash.MakeSeed()}
	f.fromCustodians(ctx)
	if len(f.missing()) > 0 && !s.stopped(ctx) {
		s.check(ctx) // so that a liar's chunks are sought from other custodians too
		s.lookUp(ctx, haul.Header.Chain, haul.Header.Height, slices.Collect(maps.Keys(groupsOf(f.missing()))))
		f.fromCustodians(ctx)
	}
	if f.fromHolders(ctx); len(f.missing()) > 0 && !s.stopped(ctx) {
		c.network.FindHolders(ctx, haul.Header.Chain)
		f.fromHolders(ctx)
	}
	f.finish(ctx)
	if missing := f.missing(); len(missing) > 0 {
		return s.end(ctx, fmt.Sprintf("%d of %d chunks of block %d are missing", len(missing), len(indices), haul.Header.Height))
	}
	return s.end(ctx, "")
}

type fetch struct {
	*session
	wanted []int
	asked  map[asking]bool
	order  maphash.Seed
}

type asking struct {
	peer  Peer
	index int
}

func (f *fetch) missing() []int { return slices.DeleteFunc(slices.Clone(f.wanted), f.has) }

// finish waits for the late requests. A check may unmask a liar whose chunks
// nobody else has been asked for, so it asks on after each.
func (f *fetch) finish(ctx context.Context) {
	for f.check(ctx); len(f.missing()) > 0 && !f.stopped(ctx); f.check(ctx) {
		asked, running := len(f.asked), f.running
		f.fromCustodians(ctx)
		if f.fromHolders(ctx); len(f.asked) > asked {
			continue
		} else if running == 0 {
			return
		}
		f.settle(ctx, func() bool { return f.running < running })
	}
}

// claim returns those of the indices that a peer has yet to be asked for.
func (f *fetch) claim(peer Peer, indices []int) (fresh []int) {
	for _, index := range indices {
		if next := (asking{peer, index}); !f.asked[next] && f.failed[peer] == nil {
			f.asked[next], fresh = true, append(fresh, index)
		}
	}
	return fresh
}

// settle waits until enough says so or all chunks are there. Only in the second
// case does it check them, so that an attempt usually makes one check.
func (f *fetch) settle(ctx context.Context, enough func() bool) {
	// Chunks may all be in while the commitments are still on their way.
	complete := func() bool { return len(f.missing()) == 0 && (f.haul.Commitments != nil || f.prompt == 0) }
	if f.await(ctx, func() bool { return enough() || complete() }); len(f.missing()) == 0 {
		f.check(ctx)
	}
}

// round sends one request to each peer of the plan, and waits for the prompt.
func (f *fetch) round(ctx context.Context, source Source, plan map[Peer][]int) {
	commitments := f.haul.Commitments == nil
	for _, peer := range f.pace.promptFirst(slices.Collect(maps.Keys(plan))) {
		f.ask(ctx, peer, source, Request{Indices: plan[peer], Commitments: commitments})
		commitments = false
	}
	f.settle(ctx, func() bool { return f.prompt == 0 })
}

func (f *fetch) fromCustodians(ctx context.Context) {
	for !f.stopped(ctx) {
		plan := map[Peer][]int{}
		for group, indices := range groupsOf(f.missing()) {
			if peer, fresh := f.nextCustodian(group, indices); len(fresh) > 0 {
				plan[peer] = append(plan[peer], fresh...)
			}
		}
		if len(plan) == 0 {
			return
		}
		f.round(ctx, FromCustodian, plan)
	}
}

func (f *fetch) nextCustodian(group int, indices []int) (Peer, []int) {
	custodians := f.network.Custodians(Key(f.haul.Header.Chain, f.haul.Header.Height, group), Span(f.replicas))
	// One random order of all peers spreads the load over the replicas, and yet
	// brings the groups of one attempt together on few streams.
	slices.SortFunc(custodians[:min(f.replicas, len(custodians))], func(a, b Peer) int {
		return cmp.Compare(maphash.Comparable(f.order, a), maphash.Comparable(f.order, b))
	})
	for _, peer := range f.pace.promptFirst(custodians) {
		if fresh := f.claim(peer, indices); len(fresh) > 0 {
			return peer, fresh
		}
	}
	return "", nil
}

func (f *fetch) fromHolders(ctx context.Context) {
	holders := f.pace.promptFirst(f.network.Holders(f.haul.Header.Chain))
	for _, peer := range holders[:min(len(holders), maxHolders)] {
		if fresh := f.claim(peer, f.missing()); len(fresh) > 0 && !f.stopped(ctx) {
			f.round(ctx, FromHolder, map[Peer][]int{peer: fresh})
		}
	}
}
