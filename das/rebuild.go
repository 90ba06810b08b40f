package das

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/convert"
	"github.com/colonnade-da/colonnade/savid"
)

// Rebuild gathers any k chunks and decodes the block. It asks holders for the
// plain columns, then custodians for what they have, then every connected peer
// for its samples. If it returns [ErrUnavailable], the haul has what did arrive.
func (c *Client) Rebuild(ctx context.Context, haul *Haul) (*chain.Block, error) {
	ctx, s := c.begin(ctx, haul)
	header := haul.Header
	r := &rebuild{session: s, k: header.Shape().Columns, asked: map[Peer]bool{}}

	holders := c.pace.promptFirst(c.network.Holders(header.Chain))
	for _, peer := range holders[:min(len(holders), maxHolders)] {
		if !r.finished(ctx) {
			columns := slices.DeleteFunc(convert.Count(r.k), s.has)
			s.ask(ctx, peer, FromHolder, Request{Indices: columns, Commitments: haul.Commitments == nil})
			r.settle(ctx, 0)
		}
	}
	groups := convert.Count(min(Groups, header.Chunks()))
	r.gather(ctx, FromCustodian, r.custodians(groups), 2)
	if !r.finished(ctx) {
		c.lookUp(ctx, header.Chain, header.Height, groups)
		c.network.FindHolders(ctx, header.Chain) // which connects to them
		r.gather(ctx, FromCustodian, r.custodians(groups), 2)
	}
	// This is what makes sampling mean anything. A peer holds few samples, so
	// many are asked at once.
	r.gather(ctx, FromSamples, c.network.Connected(), 32)
	for s.running > 0 && !r.finished(ctx) {
		r.settle(ctx, -1) // the late ones are all that is left
	}
	if s.check(ctx); len(haul.Chunks) < r.k || s.broken != nil {
		return nil, s.end(ctx, fmt.Sprintf("%d of the %d chunks that it takes to rebuild block %d could be had", len(haul.Chunks), r.k, header.Height))
	}
	_ = s.end(ctx, "")
	matrix, err := savid.Decode(header.Shape(), haul.List())
	if err != nil {
		return nil, err
	}
	return &chain.Block{Header: header, Matrix: matrix, Commitments: haul.Commitments}, nil
}

type rebuild struct {
	*session
	k     int
	asked map[Peer]bool // for whatever they hold
}

func (r *rebuild) finished(ctx context.Context) bool {
	return len(r.haul.Chunks) >= r.k || r.stopped(ctx)
}

// settle waits until at most so many prompt requests are left. It checks as soon
// as that could finish the block, which also bounds what lies unchecked.
func (r *rebuild) settle(ctx context.Context, prompt int) {
	ripe := func() bool { return len(r.haul.Chunks)+len(r.offered) >= r.k || len(r.unchecked) >= 2*r.k }
	for {
		if r.await(ctx, func() bool { return r.prompt <= prompt || ripe() }); !ripe() {
			return
		}
		if r.check(ctx); r.finished(ctx) {
			return
		}
	}
}

func (r *rebuild) custodians(groups []int) (closestFirst []Peer) {
	ranks := make([][]Peer, Span(r.replicas))
	for _, group := range groups {
		for rank, peer := range r.network.Custodians(Key(r.haul.Header.Chain, r.haul.Header.Height, group), len(ranks)) {
			ranks[rank] = append(ranks[rank], peer)
		}
	}
	return slices.Concat(ranks...)
}

// gather asks peers, so many at once, for any chunks that are still missing.
func (r *rebuild) gather(ctx context.Context, source Source, peers []Peer, atOnce int) {
	if r.finished(ctx) {
		return
	}
	for _, peer := range r.pace.promptFirst(peers) {
		if r.settle(ctx, atOnce-1); r.finished(ctx) {
			return
		}
		if !r.asked[peer] && r.failed[peer] == nil {
			r.asked[peer] = true
			// Only verified chunks are left out, or a liar's offer would keep the
			// real chunk from being sent.
			r.ask(ctx, peer, source, Request{Any: r.k - len(r.haul.Chunks), Indices: slices.Collect(maps.Keys(r.haul.Chunks))})
		}
	}
	r.settle(ctx, 0)
}
