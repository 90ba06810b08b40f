package das

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/savid"
)

// A custodian must receive, check and store before it answers. It is late after
// the client's patience plus a second for every placeRate bytes of the block.
const placeRate = 2 << 20

// PlacementTime is how long a producer lets a block's placement take before it
// gossips the header all the same.
func PlacementTime(header chain.Header) time.Duration {
	return 2*time.Second + transferTime(header.Shape().Size, 2*placeRate)
}

// Placement counts copies of groups.
type Placement struct {
	Placed int // acknowledged by a custodian
	Wanted int // replicas for each group, or as many as there are custodians
}

// Prepare looks up the custodians for a height, so that [Client.Place] need not.
func (c *Client) Prepare(ctx context.Context, chainID chain.Hash, height uint64) {
	c.lookUp(ctx, chainID, height, convert.Count(Groups))
}

// Place gives a block's chunks to their custodians. After a refusal, a failure
// or a delay it moves on to the next closest. It returns when every group has
// its replicas or there is nobody left to ask.
func (c *Client) Place(ctx context.Context, block *chain.Block) (Placement, error) {
	p := &placing{Client: c, block: block, events: make(chan outcome), failed: map[Peer]bool{}}
	var report Placement
	for group := range min(Groups, block.Header.Chunks()) {
		custodians := c.network.Custodians(Key(block.Header.Chain, block.Header.Height, group), Span(c.replicas))
		p.groups = append(p.groups, groupState{next: custodians, lacking: min(c.replicas, len(custodians))})
		report.Wanted += p.groups[group].lacking
	}
	if report.Wanted == 0 {
		return report, nil
	}
	var err error
	if p.chunks, err = block.Matrix.Chunks(convert.Count(block.Header.Chunks())); err != nil {
		return report, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer p.offers.Wait()
	defer cancel()
	for p.offerAll(ctx); p.running > 0 && report.Placed < report.Wanted; p.offerAll(ctx) {
		select {
		case o := <-p.events:
			report.Placed += p.takeIn(o)
		case <-ctx.Done():
			return report, nil
		}
	}
	return report, nil
}

type placing struct {
	*Client
	block   *chain.Block
	chunks  []savid.Chunk
	groups  []groupState
	events  chan outcome
	offers  sync.WaitGroup
	running int
	failed  map[Peer]bool
}

type groupState struct {
	next    []Peer // not yet asked, closest first
	lacking int    // copies
	prompt  int    // offers in flight that are not late
}

// An outcome is an offer turning late, or its end.
type outcome struct {
	peer            Peer
	groups, refused []int
	ended, late     bool
	err             error
}

func (p *placing) offerAll(ctx context.Context) {
	plan := map[Peer][]int{}
	for group := range p.groups {
		for g := &p.groups[group]; g.prompt < g.lacking && len(g.next) > 0; g.next = g.next[1:] {
			if peer := g.next[0]; !p.failed[peer] {
				plan[peer] = append(plan[peer], group)
				g.prompt++
			}
		}
	}
	for peer, groups := range plan {
		p.running++
		p.offers.Go(func() { p.offer(ctx, outcome{peer: peer, groups: groups}) })
	}
}

func (p *placing) offer(ctx context.Context, o outcome) {
	report := func(o outcome) {
		select {
		case p.events <- o:
		case <-ctx.Done():
		}
	}
	var chunks []savid.Chunk
	for _, group := range o.groups {
		for index := group; index < len(p.chunks); index += Groups {
			chunks = append(chunks, p.chunks[index])
		}
	}
	patience := p.pace.patience() + transferTime(int64(p.block.Header.Size), placeRate)
	if p.pace.isSlow(o.peer) {
		patience = 0 // it gets its chunks, but nobody waits for it
	}
	began, ended := time.Now(), make(chan outcome, 1)
	go func(o outcome) {
		o.refused, o.err = p.network.Place(ctx, o.peer, p.block, chunks)
		ended <- o
	}(o)
	select {
	case o = <-ended:
	case <-time.After(patience):
		p.pace.markSlow(o.peer)
		o.late = true
		report(o)
		o = <-ended
		o.late = true
	}
	if o.ended = true; o.err == nil {
		p.pace.answered(o.peer, time.Since(began)-transferTime(int64(p.block.Header.Size), placeRate))
	}
	report(o)
}

// takeIn returns how many of the lacking copies the outcome has placed.
func (p *placing) takeIn(o outcome) (placed int) {
	if o.ended {
		p.running--
		p.failed[o.peer] = p.failed[o.peer] || o.err != nil
	}
	for _, group := range o.groups {
		g := &p.groups[group]
		if o.ended != o.late { // it turned late, or ended before it did
			g.prompt--
		}
		if o.ended && o.err == nil && g.lacking > 0 && !slices.Contains(o.refused, group) {
			g.lacking--
			placed++
		}
	}
	return placed
}
