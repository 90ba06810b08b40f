package verdict

import (
	"cmp"
	"slices"
)

// Unsettled says how widely the node must ask in its rounds. If unsettled is set, it
// must ask all its full nodes and named peers. If mayMove is set too, the round
// could move the anchor. The node must then also ask the producer, and fetch the
// headers that the peers offer.
func Unsettled(f *Facts) (unsettled, mayMove bool) {
	p := f.Presence
	stuck := p.stuckFor(f) >= f.patience()/2
	mayMove = f.Next == 0 || f.Trust > f.Next || p.settling || stuck && p.Missed.Has(f.Next) && !p.Owed.Has(f.Next)
	quiet := !p.returned || p.silence(f) > leastAbsence/2 && !f.RoundDue
	unasked := slices.ContainsFunc(f.Peers, func(peer Peer) bool { return peer.Rank > Stranger && !p.contacts.asked(f, &peer) })
	return mayMove || stuck || quiet || unasked || f.obstacle().Kind == AwaitingNamed, mayMove || quiet || unasked
}

// Anchor returns the block that the node should start from or skip to, or 0 if it
// should stay. The caller must have asked all the peers that [Unsettled] calls for,
// and passed the round to [Presence.Observe].
func Anchor(f *Facts) uint64 {
	switch {
	case f.Trust > f.Next && f.Known.Has(f.Trust):
		return f.Trust
	case f.Trust > 0 && f.Trust >= f.Next, f.Role == Producer:
		return 0
	case f.awaitedForAnchor() != nil:
		return 0
	case f.Next == 0:
		return f.firstAnchor()
	case !f.Presence.inTouch(f) || f.Presence.stuckFor(f) < f.patience():
		return 0
	case f.Known.Has(f.Next) && !f.Available.Has(f.Next) && !f.Unavailable.Has(f.Next) && f.patience() == f.Deadline:
		return 0 // the download's deadline has not passed yet
	}
	return f.skip()
}

// awaitedForAnchor returns a silent named full node for which the node must still
// wait, or nil. During that wait, no other peer may choose the anchor.
func (f *Facts) awaitedForAnchor() *Peer {
	for i := range f.Peers {
		if p := &f.Peers[i]; f.Quorum == 0 && p.namedFull() && !p.Answered && f.Presence.contacts.silence(f, p) < f.namedWait() {
			return p
		}
	}
	return nil
}

// firstAnchor chooses the anchor of a new node. It follows the peers of the highest
// rank that offer a block.
func (f *Facts) firstAnchor() uint64 {
	offer := func(p *Peer) uint64 { return p.Offer }
	if f.Archive {
		offer = keptBy
	}
	if start := f.namedOffer(offer); start > 0 || f.Quorum > 0 {
		return start
	}
	if first, ok := f.block(1); ok && f.Now.Wall.Sub(first.Signed) < f.Retention {
		return 1
	}
	patient := f.Presence.contacts.lasted(f) >= strangersPatience
	if !f.LookedAround || !patient && slices.ContainsFunc(f.Peers, func(p Peer) bool { return p.holdsBlocks() && !p.Answered }) {
		return 0
	}
	if oldest := f.nthLowest(1, func(p *Peer) uint64 { return p.Oldest }); f.Archive && f.Known.Has(oldest) {
		return oldest
	}
	if start := f.strangersOffer(); start > 0 || !patient {
		return start
	}
	// No holder offers a block. So the node falls back on what custodians offer, and
	// then on the headers of nodes that have been away.
	if start := f.nthLowest(1, f.freshOffer); start > 0 {
		return start
	}
	return f.highest(func(p *Peer) uint64 { return f.ifKnown(cmp.Or(p.Reached, p.Head)) })
}

// skip returns the block to skip to, or 0. It aims for the block that the peers of
// the highest rank offer. It goes as far as the named peers allow, and from there as
// far as the node's own absence allows.
func (f *Facts) skip() uint64 {
	target, allowed := f.namedOffer(keptBy), f.startOfNamed()
	switch {
	case allowed > f.Next && target <= f.Next && f.Quorum == 0:
		// One named node started later, and another is still at this block.
		if f.Presence.stuckFor(f) >= f.patience()+f.FurtherWait() {
			target = f.nthLowest(1, func(p *Peer) uint64 { return only(p.namedFull() && p.Anchor > f.Next, p.Offer) })
		}
	case target == 0 && f.Quorum == 0 && f.LookedAround:
		target = f.strangersOffer()
	}
	if from := max(f.Next, allowed); target > from {
		target = f.Presence.excused(f, from, target)
	}
	return only(target > f.Next, target)
}

// startOfNamed returns the block up to which the named peers allow a skip. By
// default, that is where a named full node started. With verifiers, it is the first
// block for which they can form a quorum.
func (f *Facts) startOfNamed() uint64 {
	if f.Quorum == 0 {
		return f.nthLowest(1, func(p *Peer) uint64 { return only(p.namedFull() && p.Anchor > f.Next, p.Anchor) })
	}
	quorumFrom := f.nthLowest(f.Quorum, func(p *Peer) uint64 { return only(p.Rank == Verifier, f.vouchesFrom(p)) })
	latestStart := f.highest(func(p *Peer) uint64 { return only(p.Rank == Verifier, p.Anchor) })
	return min(quorumFrom, latestStart)
}

// vouchesFrom returns the first block that a full node could vouch for. Its word
// is of no use for a block whose link or data it has pruned, if the node lacks those.
func (f *Facts) vouchesFrom(p *Peer) uint64 {
	if f.prunedLink(p) || !f.Available.Has(f.Next) && keptBy(p) > f.Next {
		return p.Offer
	}
	return max(p.Anchor, 1) // one that is silent may have started anywhere
}

// namedOffer returns the oldest block that a quorum of the verifiers offers. Without
// verifiers, it returns the oldest that any named full node offers. The block may be
// past the retention: if a named node is waiting for a withheld block, this node
// waits with it.
func (f *Facts) namedOffer(offer func(*Peer) uint64) uint64 {
	return f.nthLowest(max(f.Quorum, 1), func(p *Peer) uint64 {
		return only(p.namedFull() && (f.Quorum == 0 || p.Rank == Verifier) && p.Offer <= p.Head, offer(p))
	})
}

// strangersOffer returns the oldest block within the retention that a holder offers.
// It ignores older offers while there is such a block. Otherwise a stranger could
// start every new node at a block that nobody has any more.
func (f *Facts) strangersOffer() uint64 {
	// A light node needs a full node that can vouch for its anchor.
	if start := f.nthLowest(1, func(p *Peer) uint64 { return only(p.Role == Full, f.freshOffer(p)) }); start > 0 && f.Role == Light {
		return start
	}
	if start := f.nthLowest(1, func(p *Peer) uint64 { return only(p.holdsBlocks(), f.freshOffer(p)) }); start > 0 {
		return start
	}
	// All offers are old, as on a chain that is idle.
	return f.highest(func(p *Peer) uint64 { return only(p.holdsBlocks(), f.ifKnown(p.Offer)) })
}

// keptBy returns the oldest block that a peer can still give.
func keptBy(p *Peer) uint64 {
	if p.Oldest > 0 {
		return min(p.Oldest, p.Offer)
	}
	return p.Offer
}

func (f *Facts) freshOffer(p *Peer) uint64 {
	return only(f.Now.Wall.Sub(f.signed(p.Offer)) <= f.Retention+f.Grace(), p.Offer)
}
