package das

import (
	"context"
	"fmt"
	"maps"
	"slices"
)

// maxHolders bounds how many holders one attempt asks.
const maxHolders = 8

// Fetch adds the chunks with these indices to the haul. It asks the custodians
// that it knows, then those that a DHT lookup finds, then holders; a peer that is
// slower than the rest is hedged, and one that lies is dropped. If it returns
// [ErrUnavailable], the haul still has what did arrive.
func (c *Client) Fetch(ctx context.Context, haul *Haul, indices []int) error {
	ctx, f := c.beginFetch(ctx, haul, indices)
	f.from(ctx, FromCustodian, f.custodians)
	if len(f.missing()) > 0 && !f.stopped(ctx) {
		f.check(ctx) // so that a liar's chunks are sought from other custodians too
		f.lookUp(ctx, haul.Header.Chain, haul.Header.Height, slices.Collect(maps.Keys(groupsOf(f.missing()))))
		f.from(ctx, FromCustodian, f.custodians)
	}
	if f.fromHolders(ctx); len(f.missing()) > 0 && !f.stopped(ctx) {
		c.network.FindHolders(ctx, haul.Header.Chain)
		f.fromHolders(ctx)
	}
	return f.finish(ctx, func() {
		f.from(ctx, FromCustodian, f.custodians)
		f.fromHolders(ctx)
	})
}

// FetchFrom is like [Client.Fetch], but asks only one peer for each chunk: the one
// that sources names for the chunk's group. A custodian uses it to fetch its groups
// from other custodians.
func (c *Client) FetchFrom(ctx context.Context, haul *Haul, indices []int, sources map[int]Peer) error {
	ctx, f := c.beginFetch(ctx, haul, indices)
	return f.finish(ctx, func() {
		f.from(ctx, FromCustodian, func(group int) []Peer {
			if source, named := sources[group]; named {
				return []Peer{source}
			}
			return nil
		})
	})
}

type fetch struct {
	*session
	wanted []int
	asked  map[asking]bool // which peer has been asked for which chunk
	lacks  map[asking]bool // which peer lacks which group, as an empty answer has shown
}

type asking struct {
	peer   Peer
	number int
}

func (c *Client) beginFetch(ctx context.Context, haul *Haul, indices []int) (context.Context, *fetch) {
	ctx, s := c.begin(ctx, haul)
	f := &fetch{session: s, wanted: indices, asked: map[asking]bool{}, lacks: map[asking]bool{}}
	s.onEnd = f.noteGaps
	return ctx, f
}

// noteGaps remembers what a peer's answer has left out.
func (f *fetch) noteGaps(c *call) {
	for group, indices := range groupsOf(c.request.Indices) {
		if c.chunks == 0 {
			f.lacks[asking{c.peer, group}] = true
		}
		if !slices.ContainsFunc(indices, f.has) {
			f.unheld.add(f.copyAt(c.peer, group))
		}
	}
}

func (f *fetch) missing() []int { return slices.DeleteFunc(slices.Clone(f.wanted), f.has) }

// finish waits for the late calls, and ends the fetch. A check may show that a peer
// lied about chunks for which nobody else has been asked. So finish calls askOn
// after each check.
func (f *fetch) finish(ctx context.Context, askOn func()) error {
	for f.check(ctx); len(f.missing()) > 0 && !f.stopped(ctx); f.check(ctx) {
		asked := len(f.asked)
		if askOn(); len(f.asked) > asked || len(f.missing()) == 0 {
			continue
		} else if len(f.calls) == 0 {
			break
		}
		f.step(ctx, nil)
	}
	if f.check(ctx); len(f.missing()) > 0 {
		return f.end(ctx, fmt.Sprintf("%d of %d chunks of block %d are missing", len(f.missing()), len(f.wanted), f.haul.Header.Height))
	}
	return f.end(ctx, "")
}

// from asks each group's peers in turn, until all chunks are there or all remaining
// calls are late.
func (f *fetch) from(ctx context.Context, source Source, peersOf func(group int) []Peer) {
	for len(f.missing()) > 0 && !f.stopped(ctx) {
		plan := f.plan(peersOf)
		peers := slices.Collect(maps.Keys(plan))
		if source == FromCustodian && len(peers) > 1 && f.haul.Commitments == nil {
			f.leastBusyFirst(peers)
		}
		for _, peer := range f.slow.last(peers) {
			f.askFor(ctx, peer, source, plan[peer])
		}
		if f.count(isPrompt) == 0 {
			return
		}
		if f.step(ctx, nil); len(f.missing()) == 0 {
			f.check(ctx)
		}
	}
}

// plan returns which peer to ask for which of the open chunks. It plans only as many
// chunks as the link has room for.
func (f *fetch) plan(peersOf func(group int) []Peer) map[Peer][]int {
	plan, room := map[Peer][]int{}, f.room()
	for group, indices := range groupsOf(f.open(f.wanted)) {
		if room == 0 {
			break
		}
		for _, peer := range peersOf(group) {
			if fresh := f.claim(peer, indices, room); len(fresh) > 0 {
				plan[peer], room = append(plan[peer], fresh...), room-len(fresh)
				break
			}
		}
	}
	return plan
}

// claim returns up to so many of the indices that a peer has yet to be asked for.
func (f *fetch) claim(peer Peer, indices []int, most int) (fresh []int) {
	for _, index := range indices {
		if next := (asking{peer, index}); len(fresh) < most && !f.asked[next] && !f.lacks[asking{peer, index % Groups}] && f.failed[peer] == nil {
			f.asked[next], fresh = true, append(fresh, index)
		}
	}
	return fresh
}

func (f *fetch) fromHolders(ctx context.Context) {
	if len(f.missing()) > 0 {
		holders := f.holders()
		f.from(ctx, FromHolder, func(int) []Peer { return f.slow.last(holders) })
	}
}

func (s *session) holders() []Peer {
	holders := s.slow.last(s.network.Holders(s.haul.Header.Chain))
	return holders[:min(len(holders), maxHolders)]
}
