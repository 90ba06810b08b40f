package das

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/savid"
)

// However promptly their bytes come, one kind of peer holds up the next for at
// most leastStep plus a second for every stepRate bytes of the block.
const (
	leastStep = 3 * time.Second
	stepRate  = 4 << 20
)

// Rebuild gathers any k chunks and decodes the block. It asks holders for the
// plain columns, then custodians for what they have, then every connected peer
// for its samples. If it returns [ErrUnavailable], the haul has what did arrive.
func (c *Client) Rebuild(ctx context.Context, haul *Haul) (*chain.Block, error) {
	ctx, s := c.begin(ctx, haul)
	header := haul.Header
	r := &rebuild{session: s, k: header.Shape().Columns, asked: map[Peer]bool{}, step: leastStep + transferTime(int64(header.Size), stepRate)}
	giveUp := time.Now().Add(2*stallTimeout + transferTime(int64(header.Size), slowestRate))
	r.fromHolders(ctx)
	r.fromCustodians(ctx)
	r.fromSamples(ctx)
	if !r.finished(ctx) {
		r.lookAround(ctx)
		r.fromCustodians(ctx)
		r.fromSamples(ctx)
	}
	// Only late requests are left. A producer could keep one trickling while light
	// nodes get their samples, so those are asked again.
	for s.running > 0 && !r.finished(ctx) && time.Now().Before(giveUp) {
		if r.settle(ctx, -1, time.Now().Add(leastStep)); s.running > 0 {
			s.check(ctx)
			clear(r.asked)
			r.fromSamples(ctx)
		}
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
	step  time.Duration
	asked map[Peer]bool // for whatever they hold
}

func (r *rebuild) finished(ctx context.Context) bool {
	return len(r.haul.Chunks) >= r.k || r.stopped(ctx)
}

func (r *rebuild) fromHolders(ctx context.Context) {
	holders, until := r.pace.promptFirst(r.network.Holders(r.haul.Header.Chain)), time.Now().Add(r.step)
	for _, peer := range holders[:min(len(holders), maxHolders)] {
		if !r.finished(ctx) && time.Now().Before(until) {
			columns := slices.DeleteFunc(convert.Count(r.k), r.has)
			r.ask(ctx, peer, FromHolder, Request{Indices: columns, Commitments: r.haul.Commitments == nil})
			r.settle(ctx, 0, until)
		}
	}
}

func (r *rebuild) groups() []int { return convert.Count(min(Groups, r.haul.Header.Chunks())) }

func (r *rebuild) fromCustodians(ctx context.Context) {
	until := time.Now().Add(r.step)
	r.gather(ctx, FromCustodian, r.custodians(), 2, func() time.Time { return until })
}

func (r *rebuild) lookAround(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, leastStep)
	defer cancel()
	r.lookUp(ctx, r.haul.Header.Chain, r.haul.Header.Height, r.groups())
	r.network.FindHolders(ctx, r.haul.Header.Chain) // which connects to them
}

// fromSamples is what makes sampling mean anything. A peer holds few samples, so
// many are asked at once, and all get their turn.
func (r *rebuild) fromSamples(ctx context.Context) {
	r.gather(ctx, FromSamples, r.network.Connected(), 32, func() time.Time { return time.Now().Add(leastStep) })
}

// settle waits until at most so many prompt requests are left, or until a time.
// It checks as soon as that could finish the block, which also bounds what lies
// unchecked.
func (r *rebuild) settle(ctx context.Context, prompt int, until time.Time) {
	waiting, cancel := context.WithDeadline(ctx, until)
	defer cancel()
	ripe := func() bool { return len(r.haul.Chunks)+len(r.offered) >= r.k || len(r.unchecked) >= 2*r.k }
	for {
		if r.await(waiting, func() bool { return r.prompt <= prompt || ripe() }); !ripe() {
			return
		}
		if r.check(ctx); r.finished(ctx) {
			return
		}
	}
}

func (r *rebuild) custodians() (closestFirst []Peer) {
	ranks := make([][]Peer, Span(r.replicas))
	for _, group := range r.groups() {
		for rank, peer := range r.network.Custodians(Key(r.haul.Header.Chain, r.haul.Header.Height, group), len(ranks)) {
			ranks[rank] = append(ranks[rank], peer)
		}
	}
	return slices.Concat(ranks...)
}

// gather asks peers, so many at once, for any chunks that are still missing. It
// stops early if the time up to which it may wait has passed.
func (r *rebuild) gather(ctx context.Context, source Source, peers []Peer, atOnce int, until func() time.Time) {
	if r.finished(ctx) {
		return
	}
	for _, peer := range r.pace.promptFirst(peers) {
		if r.settle(ctx, atOnce-1, until()); r.finished(ctx) || time.Now().After(until()) {
			return
		}
		if !r.asked[peer] && r.busy[peer] == 0 && r.failed[peer] == nil {
			r.asked[peer] = true
			// Only verified chunks are left out, or a liar's offer would keep the
			// real chunk from being sent.
			r.ask(ctx, peer, source, Request{Any: r.k - len(r.haul.Chunks), Indices: slices.Collect(maps.Keys(r.haul.Chunks))})
		}
	}
	r.settle(ctx, 0, until())
}
