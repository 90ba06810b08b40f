package verdict

import "time"

// pruneStep bounds the blocks that one decision looks at.
const pruneStep = 4096

// Offer returns the block that the node names as its oldest, or 0 if its word
// could strand a peer. It goes by the headers' times, on an archive too, so new
// nodes do not renew history. It is never beyond the node's last accepted block,
// so a node that is stuck shows where.
func Offer(f *Facts) uint64 {
	p := f.Presence
	stranded := p.Missed.Has(f.Next) && !p.Owed.Has(f.Next) && !p.due(f, f.Next) && f.stuck()
	if f.Next == 0 || p.away(f) || stranded {
		return 0
	}
	last := f.lastNeeded()
	first := min(max(f.Known.From(f.Anchor), f.Anchor), last)
	return lowest(first, last-1, func(height uint64) bool { return f.Now.Wall.Sub(f.signed(height)) < f.Retention })
}

// lastNeeded returns the lowest block that something still rests on. The newest
// accepted block stays, as the next one's parent.
func (f *Facts) lastNeeded() uint64 {
	if f.Convicted > 0 && f.Convicted <= f.Next {
		return max(f.Known.Max(), 1)
	}
	return max(f.Anchor, max(f.Next, 1)-1)
}

// Prunable returns the height below which the node may forget blocks.
func Prunable(f *Facts) (below uint64) {
	if f.Archive {
		return 0
	}
	now, needed := f.provenTime(), f.lastNeeded()
	for height, n := f.Known.From(1), 0; height > 0 && height < needed && n < pruneStep; height, n = f.Known.From(height+1), n+1 {
		block, _ := f.block(height)
		// A block is offered at least until its child is there, however old it is.
		child, _ := f.block(height + 1)
		if now.Sub(f.born(height, block)) < f.Retention+f.Grace() || f.Now.Wall.Sub(child.Received) < f.Grace() {
			break
		}
		below = height + 1
	}
	return below
}

// Strippable returns up to where, from a height on, the node may drop the data
// of blocks that it has not accepted. A stalled chain keeps its headers and its
// samples' indices, so that nothing is skipped, but must not fill the disk.
func Strippable(f *Facts, from uint64) (below uint64) {
	if f.Archive {
		return 0
	}
	now := f.provenTime()
	for height, n := f.Known.From(max(from, f.Next)), 0; height > 0 && n < pruneStep; height, n = f.Known.From(height+1), n+1 {
		if block, _ := f.block(height); now.Sub(later(later(block.Signed, block.Received), block.Available)) < f.Retention+f.Grace() {
			break
		}
		below = height + 1
	}
	return below
}

// Expired reports whether the network need no longer have a block.
func Expired(f *Facts, height uint64) bool {
	// A header that the node lacks is older than the next one that it has.
	height = f.Known.From(height)
	block, ok := f.block(height)
	if !ok {
		return false
	}
	if !f.Available.Has(height) { // or backdating would pass off withholding as expiry
		block.Signed = f.born(height, block)
	}
	return f.provenTime().Sub(block.Signed) > f.Retention
}

// born returns when a block's retention began. A node that was there counts from
// its arrival, so backdating shortens nothing.
func (f *Facts) born(height uint64, block Block) time.Time {
	if f.Role != Producer && f.Presence.missed(f, height) {
		return block.Signed
	}
	return later(block.Signed, block.Received)
}

// provenTime returns the wall clock, but no later than the steady clock or the
// newest header bears out. So a clock that jumps ahead expires nothing. A producer
// goes only by headers that a peer has shown it, since its own repeat its clock.
func (f *Facts) provenTime() time.Time {
	p := f.Presence
	if p.Proven.IsZero() && len(f.Known) == 0 {
		return f.Now.Wall
	}
	newest := f.Known.Max()
	if f.Role == Producer {
		newest = f.highest(func(peer *Peer) uint64 { return peer.Head })
	}
	proven := p.Proven
	if proven.IsZero() {
		proven = f.signed(f.Known.Max())
	}
	proven = proven.Add(f.Now.Steady - p.contacts.round.Steady)
	return earlier(later(proven, f.signed(newest)), f.Now.Wall)
}
