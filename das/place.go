package das

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

// PlacementTime is how long a producer lets a block's placement take before it gossips
// the header all the same. It waits longer only while groups are still going out.
func PlacementTime(header chain.Header) time.Duration {
	return 2*time.Second + transferTime(header.Shape().Size, 4<<20)
}

// A source is a custodian from which another is told to fetch a group. If nobody has
// fetched from it before, the referral is late after trialTime plus the time that
// its bytes take at trialRate. Identities are free, so without this limit a crowd of
// stalling sources could delay the placement of every block until after its gossip.
// The holders would then have to serve all samples.
const (
	trialTime = 500 * time.Millisecond
	trialRate = 1 << 20
)

// Placement counts copies of groups.
type Placement struct {
	Placed int // copies that their own custodians have acknowledged
	Wanted int // replicas for each group, or as many as there are custodians
}

// Prepare looks up the custodians for a height, so that [Client.Place] need not.
func (c *Client) Prepare(ctx context.Context, chainID chain.Hash, height uint64) {
	c.lookUp(ctx, chainID, height, convert.Count(Groups))
}

// Place gives a block's chunks to their custodians. After a refusal, a failure or a
// delay it moves on to the next closest custodian. It returns when every group has
// its replicas, or there is nobody left to ask. If a replica is closest to far more groups
// than the others are, a further custodian gets a spare copy to serve in its place.
//
// On the network of a real node, it sends each group to only one custodian, and
// tells the others to fetch it from those that hold it. A custodian that cannot do
// so is sent the chunks after all.
func (c *Client) Place(ctx context.Context, block *chain.Block) (Placement, error) {
	return c.PlaceWatching(ctx, block, func(Progress) {})
}

// Progress says how far a placement has come.
type Progress struct {
	Placement
	// Chunks counts the different chunks that custodians have acknowledged.
	Chunks int
	// Ready says that samplers may begin: a custodian holds each group, and the group's
	// other custodians hold it or are fetching it.
	Ready bool
}

// PlaceWatching is like [Client.Place], and reports its progress to watch, which must
// not block.
func (c *Client) PlaceWatching(ctx context.Context, block *chain.Block, watch func(Progress)) (Placement, error) {
	p := &placing{
		Client: c, block: block, outcomes: make(chan outcome),
		failed: map[Peer]bool{}, vouched: map[Peer]bool{}, seeded: map[Peer]int{},
	}
	p.referrer, _ = c.network.(referrer)
	duties := c.shareOut(epochOf(block.Header.Chain, block.Header.Height))
	for number := range min(Groups, block.Header.Chunks()) {
		serving, spared, standIns := duties.sort(number, duties.spans[number], c.replicas)
		p.groups = append(p.groups, &group{number: number, serving: serving, spare: len(spared), unasked: slices.Concat(serving, spared, standIns)})
	}
	if p.report().Wanted == 0 {
		return Placement{}, nil
	}
	var err error
	if p.chunks, err = block.Matrix.Chunks(convert.Count(block.Header.Chunks())); err != nil {
		return p.report(), err
	}
	p.run(ctx, watch)
	return p.report(), nil
}

// placing is the state of one Place, owned by the calling goroutine.
type placing struct {
	*Client
	referrer referrer // or nil
	block    *chain.Block
	chunks   []savid.Chunk
	groups   []*group

	deliveries []*delivery // that have not ended
	outcomes   chan outcome
	senders    sync.WaitGroup

	failed  map[Peer]bool
	vouched map[Peer]bool // sources that another custodian has fetched from
	seeded  map[Peer]int  // how many groups each custodian has been sent
}

type group struct {
	number  int
	serving []Peer // the custodians that samplers ask first; one for each replica
	spare   int    // how many copies it needs beyond those
	unasked []Peer // in the order in which they are wanted
	unfed   []Peer // could not fetch it, and wait to be sent it
	holders []Peer // have acknowledged it
	// suspects are the holders from which another custodian failed to fetch the group.
	// They are not named as sources again, and the group gets one more copy for each
	// of them.
	suspects []Peer
	// running counts the deliveries of the group that have not ended. Of those,
	// awaited counts the awaited ones, and pushes the awaited pushes.
	running, awaited, pushes int
}

func (g *group) lacking() int { return len(g.serving) + g.spare + len(g.suspects) - len(g.holders) }

// fetching counts the awaited referrals of the group.
func (g *group) fetching() int { return g.awaited - g.pushes }

// A delivery brings groups to one custodian. It is a push, which carries the
// chunks, or a referral, which names a source for each group.
type delivery struct {
	to       Peer
	groups   []*group
	sources  []Peer // by position in groups; nil for a push
	size     int
	transfer *flow.Transfer
	hedge    bool // a push of groups that late deliveries may still bring
	untried  bool // a referral to a source that has not been seen to relay
	awaited  bool // it is not late, and its custodian has not been slow before
}

// An outcome is a delivery turning late, or its end.
type outcome struct {
	*delivery
	ended         bool
	held, refused []int
	err           error
}

func (p *placing) report() (report Placement) {
	for _, g := range p.groups {
		report.Wanted += len(g.serving)
		report.Placed += min(len(g.holders), len(g.serving))
	}
	return report
}

// heldChunks counts those of the groups that have a holder.
func (p *placing) heldChunks() (chunks int) {
	for _, g := range p.groups {
		if len(g.holders) > 0 {
			chunks += (len(p.chunks) - g.number + Groups - 1) / Groups
		}
	}
	return chunks
}

func (p *placing) progress() Progress {
	unready := func(g *group) bool { return g.lacking() > g.fetching() }
	return Progress{p.report(), p.heldChunks(), !slices.ContainsFunc(p.groups, unready)}
}

func (p *placing) run(ctx context.Context, watch func(Progress)) {
	ctx, cancel := context.WithCancel(ctx)
	defer p.senders.Wait()
	defer cancel()
	defer func() { watch(p.progress()) }()
	for slices.ContainsFunc(p.groups, func(g *group) bool { return g.lacking() > 0 }) {
		if p.deliverAll(ctx); len(p.deliveries) == 0 {
			return
		}
		watch(p.progress())
		select {
		case o := <-p.outcomes:
			p.takeIn(ctx, o)
		case <-ctx.Done():
			return
		}
	}
	for _, d := range p.deliveries {
		if !d.awaited { // other custodians had to take its groups
			p.slow.add(d.to)
		}
	}
}

func (p *placing) groupSize() int {
	return len(p.chunks) / len(p.groups) * p.block.Header.Shape().ChunkSize()
}

func (p *placing) start(ctx context.Context, d *delivery) {
	d.size = len(d.groups)*p.groupSize() + p.block.Header.Shape().CommitmentsSize()
	if d.sources == nil {
		d.transfer = p.up.Queue(ctx, flow.Spec{Size: d.size, Greets: true})
	} else {
		d.transfer = p.referrals.Queue(ctx, flow.Spec{Size: d.size, Urgent: true})
		d.untried = slices.ContainsFunc(d.sources, func(source Peer) bool { return !p.goodRelays.has(source) })
	}
	for _, g := range d.groups {
		chosen := func(peer Peer) bool { return peer == d.to }
		g.unasked, g.unfed = slices.DeleteFunc(g.unasked, chosen), slices.DeleteFunc(g.unfed, chosen)
		g.running++
	}
	p.await(d, !p.slow.has(d.to)) // a slow custodian gets its chunks, but nobody waits for it
	p.deliveries = append(p.deliveries, d)
	p.senders.Go(func() { p.watch(ctx, d) })
}

func (p *placing) await(d *delivery, awaited bool) {
	if awaited == d.awaited {
		return
	}
	change := -1
	if d.awaited = awaited; awaited {
		change = 1
	}
	for _, g := range d.groups {
		if g.awaited += change; d.sources == nil {
			g.pushes += change
		}
	}
}

// watch makes a delivery, and reports when it turns late and when it ends.
func (p *placing) watch(ctx context.Context, d *delivery) {
	defer d.transfer.End()
	if d.transfer.Wait(ctx) != nil {
		return
	}
	report := func(o outcome) {
		select {
		case p.outcomes <- o:
		case <-ctx.Done():
		}
	}
	var o outcome
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		o = p.deliver(d.transfer.Context(ctx), d)
	}()
	if d.isLate(ended) {
		report(outcome{delivery: d})
	}
	<-ended
	report(o)
}

// isLate waits until the delivery is late or has ended, and reports which. A push is
// not late just because it is overdue. The node's own link may be the cause, and a
// second push would load that link further.
func (d *delivery) isLate(ended <-chan struct{}) bool {
	if d.sources == nil {
		return d.transfer.Hopeless(ended)
	}
	var onTrial <-chan time.Time
	if d.untried {
		onTrial = time.After(trialTime + transferTime(int64(d.size), trialRate))
	}
	select {
	case <-d.transfer.Late():
		return true
	case <-onTrial:
		return true
	case <-ended:
		return false
	}
}

func (p *placing) deliver(ctx context.Context, d *delivery) outcome {
	o := outcome{delivery: d, ended: true}
	if d.sources == nil {
		var chunks []savid.Chunk
		for _, g := range d.groups {
			o.held = append(o.held, g.number)
			for index := g.number; index < len(p.chunks); index += Groups {
				chunks = append(chunks, p.chunks[index])
			}
		}
		o.refused, o.err = p.network.Place(ctx, d.to, p.block, chunks)
	} else {
		bySource := map[Peer][]int{}
		for i, g := range d.groups {
			bySource[d.sources[i]] = append(bySource[d.sources[i]], g.number)
		}
		o.held, o.refused, o.err = p.referrer.Refer(ctx, d.to, p.block.Header, bySource)
	}
	if o.err == nil && len(o.refused) == 0 && len(o.held) == len(d.groups) {
		d.transfer.Acknowledge(string(d.to))
	}
	d.transfer.End()
	return o
}

func (p *placing) takeIn(ctx context.Context, o outcome) {
	if !o.ended {
		p.turnLate(o.delivery)
		return
	}
	p.await(o.delivery, false)
	p.deliveries = slices.DeleteFunc(p.deliveries, func(d *delivery) bool { return d == o.delivery })
	switch {
	case errors.Is(o.err, errors.ErrUnsupported) && o.sources != nil:
		p.noReferrals.add(o.to)
	case o.err != nil && o.sources != nil:
		p.slow.add(o.to) // it will be sent the chunks, but may well be gone
	case o.err != nil:
		p.failed[o.to] = true
	case !o.transfer.Overtaken():
		p.slow.remove(o.to)
	}
	for i, g := range o.groups {
		switch g.running--; {
		case o.err == nil && slices.Contains(o.refused, g.number):
		case o.err == nil && slices.Contains(o.held, g.number):
			g.holders = append(g.holders, o.to)
			if flow.Credit(ctx, p.groupSize()); o.sources != nil {
				p.vouch(g, o.sources[i])
			}
		case o.sources != nil:
			if g.unfed = append(g.unfed, o.to); o.err == nil {
				p.suspect(g, o.sources[i])
			}
		}
	}
}

// turnLate stops waiting for a delivery. A referral can be late because of its
// custodian or because of its sources, and the node cannot tell which. So it
// suspects each source that nobody has fetched from during this placement.
func (p *placing) turnLate(d *delivery) {
	for i, source := range d.sources {
		if d.awaited && !p.vouched[source] {
			p.suspect(d.groups[i], source)
		}
	}
	if p.await(d, false); d.sources == nil && d.transfer.Overtaken() {
		p.slow.add(d.to)
	}
}

func (p *placing) suspect(g *group, source Peer) {
	if !slices.Contains(g.suspects, source) {
		g.suspects = append(g.suspects, source)
	}
	if !p.vouched[source] {
		p.poorRelays.add(source)
		p.goodRelays.remove(source)
	}
}

func (p *placing) vouch(g *group, source Peer) {
	g.suspects = slices.DeleteFunc(g.suspects, func(peer Peer) bool { return peer == source })
	p.vouched[source] = true
	p.poorRelays.remove(source)
	p.goodRelays.add(source)
}
