package verdict

import "time"

// pruneStep bounds the blocks that one decision looks at.
const pruneStep = 4096

// Offer returns the block that the node names to peers as its oldest. It returns 0
// if the node has been away and cannot tell which blocks the network still has.
//
// The offer goes by the times in the headers, even on an archive. Otherwise each new
// node would give old blocks a new retention. The offer is never beyond the last
// accepted block, so peers see where a stuck node is stuck.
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

// lastNeeded returns the lowest block that the node must keep whatever its age. That
// is usually the newest accepted block, since it is the parent of the next.
func (f *Facts) lastNeeded() uint64 {
	if f.Convicted > 0 && f.Convicted <= f.Next {
		return max(f.Known.Max(), f.Anchor, 1)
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
		// The node offers a block until its child arrives, however old the block is. So
		// it keeps the block for the grace period after that too.
		child, _ := f.block(height + 1)
		if now.Sub(f.born(height, block)) < f.Retention+f.Grace() || f.Now.Wall.Sub(child.Received) < f.Grace() {
			break
		}
		below = height + 1
	}
	return below
}

// Strippable returns the height below which the node may drop the data of blocks
// that it has not accepted. It looks at the blocks from the given height on. A
// stalled chain must not fill the disk. The node still keeps the headers and the
// indices of its samples, so it skips nothing.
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
	// A producer could backdate a block that it withholds, to make it look expired.
	if !f.Available.Has(height) {
		block.Signed = f.born(height, block)
	}
	return f.provenTime().Sub(block.Signed) > f.Retention
}

// born returns when a block's retention began. If the node was there when the block
// came, it counts from the block's arrival, so a backdated header shortens nothing.
// For a block that it missed, it counts from the time in the header.
func (f *Facts) born(height uint64, block Block) time.Time {
	if f.Role != Producer && f.Presence.missed(f, height) {
		return block.Signed
	}
	return later(block.Signed, block.Received)
}

// provenTime returns a time that has surely come. It is the wall clock, but no later
// than either the steady clock or the newest header confirms. So a wall clock that
// jumps ahead expires nothing. A producer's own headers only repeat its clock, so it
// goes by the headers that peers have shown it.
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
