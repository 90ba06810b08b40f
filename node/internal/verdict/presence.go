package verdict

import (
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/heights"
)

// Memory is the part of [Presence] that the home keeps.
type Memory struct {
	// Heard is when the node was last in touch. Left is when it was last in touch and
	// also keeping up with the chain. Absences count from Left, so a visit that is too
	// short to finish a block does not end one.
	Heard, Left time.Time
	// Lead is how far the wall clock was ahead when Left was noted.
	Lead time.Duration
	// Seen is the highest header that the node has held for long enough to accept it,
	// while it was in touch. A later absence cannot make the blocks up to it missed.
	Seen uint64
	// Missed holds the blocks that were signed during a long absence, or before the
	// node's first start. Each span ends with the head that the node found on its
	// return.
	Missed heights.Set
	// Owed holds the blocks that the node waited for in vain while peers should have
	// had them. No absence lets it skip them.
	Owed heights.Set
	// Heads holds the last header that each named full node has shown.
	Heads map[string]uint64
	// Proven is a time that has surely come; see [Facts.provenTime].
	Proven time.Time
}

// Presence is what a node knows first hand about its own absences. A node is in
// touch while peers offer it blocks. A peer that has been away offers none. So two
// nodes that come back together do not mistake each other for the network.
type Presence struct {
	Memory
	contacts contacts
	clock    lead

	returned  bool
	heard     time.Duration // Heard, on the steady clock
	heardLead time.Duration // how far the wall clock was ahead then
	back      Time          // when it last came into touch
	backTo    uint64        // the head that it found then
	// After a long absence the node is settling: it is still finding out which blocks
	// it missed. They begin at missedFrom.
	settling   bool
	missedFrom uint64
	held       marks

	// Since when the next block has been available, and since when it has been stuck.
	next, stuckOn         uint64
	nextSince, stuckSince time.Duration
}

// Observe takes in a round of statuses. The node must have stored their headers.
func (p *Presence) Observe(f *Facts) {
	p.Proven = f.provenTime()
	lead, correction := p.clock.observe(f, p.Proven)
	p.Left, p.Lead = correction.apply(p.Left, p.Lead)
	p.Heard, p.heardLead = correction.apply(p.Heard, p.heardLead)
	p.repair(f)
	p.contacts.note(f)
	p.noteHeads(f)
	if slices.ContainsFunc(f.Peers, func(peer Peer) bool { return p.touches(f, &peer) }) {
		if !p.inTouch(f) {
			p.comeBack(f)
		}
		p.Heard, p.heard, p.heardLead = f.Now.Wall, f.Now.Steady, lead
		p.settle(f)
		p.noteSeen(f, lead)
	}
	p.NoteOwed(f)
	p.Missed.Remove(1, max(min(f.Known.From(1), f.Next), 1)-1)
}

// touches reports whether a peer's answer puts the node in touch. A peer of the
// first release offers a block even if it has been away. The node knows such a peer
// by the lack of a clock in its status. It ends a long absence only if it is the
// producer, or shows a recent header.
func (p *Presence) touches(f *Facts, peer *Peer) bool {
	doubtful := peer.Clock.IsZero() && peer.Role != Producer && p.away(f)
	return peer.Offer > 0 && (!doubtful || f.Now.Wall.Sub(f.signed(peer.Head)) <= f.longAbsence())
}

func (p *Presence) inTouch(f *Facts) bool {
	return p.returned && p.silence(f) <= leastAbsence
}

// silence returns for how long no peer has offered a block.
func (p *Presence) silence(f *Facts) time.Duration { return since(f.Now, Time{p.Heard, p.heard}) }

// away reports whether the node is in a long absence now.
func (p *Presence) away(f *Facts) bool {
	return f.Role != Producer && !p.inTouch(f) && f.Now.Wall.Sub(p.Heard) > f.longAbsence()
}

// repair corrects stored times that lie in the future, because the wall clock was
// ahead when they were noted. After a restart the node no longer knows when it was
// last in touch, so it uses the time of its last accepted header.
func (p *Presence) repair(f *Facts) {
	if limit := f.Now.Wall.Add(ClockDrift); p.Heard.After(limit) || p.Left.After(limit) {
		if p.Heard = earlier(f.signed(f.Next-1), f.Now.Wall); p.returned {
			p.Heard = f.Now.Wall.Add(p.heard - f.Now.Steady)
		}
		p.Left, p.Lead, p.heardLead = earlier(p.Left, p.Heard), 0, 0
	}
	if p.back.Wall.After(f.Now.Wall.Add(ClockDrift)) {
		p.back.Wall = f.Now.Wall
	}
}

func (p *Presence) noteHeads(f *Facts) {
	if p.Heads == nil {
		p.Heads = map[string]uint64{}
	}
	for id := range p.Heads {
		if !slices.ContainsFunc(f.Peers, func(peer Peer) bool { return peer.ID == id && peer.namedFull() }) {
			delete(p.Heads, id)
		}
	}
	for i := range f.Peers {
		switch peer := &f.Peers[i]; {
		case !peer.namedFull() || !peer.Answered:
		case f.Role == Light:
			p.Heads[peer.ID] = peer.Head
		default:
			p.Heads[peer.ID] = linkTarget(peer, p.Heads[peer.ID])
		}
	}
}

// linkTarget returns the height up to which a full node's headers must link, given a
// named peer's answer and the height that held before it.
//
// A full node goes by what the peer has run. If it went by the peer's head, one signed
// header far ahead of the chain would halt both nodes. The peer's offer counts too.
// That block may be all it can show, if the chain is convicted.
func linkTarget(peer *Peer, before uint64) uint64 {
	shown := max(peer.Reached, min(peer.Offer, peer.Head))
	switch {
	case peer.Ran > 0:
		return shown
	// The node has refused the peer's headers. A producer can bring that about, by dating
	// them as far ahead as the peer's clock allows. The offer is no substitute, since it
	// is a bare height that any long fork reaches. So the head counts, until the node
	// holds a header that the peer has run.
	case peer.Anchor > 0 && peer.Reached == 0:
		return max(before, peer.Head)
	}
	return max(before, shown)
}

func (p *Presence) comeBack(f *Facts) {
	p.returned, p.backTo, p.held, p.stuckOn = true, f.Known.Max(), nil, 0
	p.back = Time{later(f.Now.Wall, f.signed(p.backTo)), f.Now.Steady}
	p.settling, p.missedFrom = f.Now.Wall.Sub(p.Left) > f.longAbsence(), max(p.Seen+1, f.Next)
}

// settle finds out how far the chain had come when the node returned. The first peer
// to answer may lag, so the node keeps listening. It stops once it holds a header
// that was signed after its return. It also stops once it has heard or waited for
// every named peer, and has given other peers a moment to answer.
func (p *Presence) settle(f *Facts) {
	if !p.settling {
		return
	}
	last := f.Known.Max()
	for last >= p.missedFrom && f.signed(last).After(p.back.Wall) {
		if p.settling = false; last > p.missedFrom && !f.Known.Has(last-1) {
			break
		}
		last--
	}
	p.Missed.Add(p.missedFrom, last)
	unheard := slices.ContainsFunc(f.Peers, func(peer Peer) bool { return peer.Rank > Stranger && p.contacts.awaited(f, &peer) })
	if !unheard && f.LookedAround && f.Now.Steady-p.back.Steady >= f.patience() {
		p.settling = false
	}
}

func (p *Presence) noteSeen(f *Facts, lead time.Duration) {
	if slices.ContainsFunc(f.Peers, f.outOfStep) {
		p.held = nil
	}
	p.held.begin(f.Known.Max(), f.Now.Steady, f.turnaround())
	seen, _ := p.held.ended(f.Now.Steady)
	p.Seen = max(p.Seen, seen)
	keepingUp := f.Next > p.backTo || f.Now.Steady-p.back.Steady >= f.turnaround()
	if keepingUp && !p.settling && p.Missed.Max() < max(f.Next, 1) {
		p.Left, p.Lead = f.Now.Wall, lead
	}
}

// outOfStep reports whether the node's clock is so far behind a named full node's that
// the two have no header in common. The headers that look new to the node are then
// old, and it cannot accept them however long it holds them.
func (f *Facts) outOfStep(peer Peer) bool {
	return peer.namedFull() && peer.Reached == 0 && peer.Head > f.Known.Max() && peer.Clock.Sub(f.Now.Wall) > ClockDrift
}

// missed reports whether a block was surely signed before the node came back. The
// block must link by hash to the head that the node found then. A lower height is
// not enough, since the producer could sign that block later.
func (p *Presence) missed(f *Facts, height uint64) bool {
	return p.Missed.Has(height) && f.linkedFrom(height+1) >= p.Missed.FirstMissing(height)-1
}

// excused returns the block up to which the node's own absence lets it skip, on the
// way from one block to another. It returns from if the node may skip nothing.
func (p *Presence) excused(f *Facts, from, to uint64) uint64 {
	to = min(to, p.Missed.FirstMissing(from))
	if owed := p.Owed.From(from); owed > 0 {
		to = min(to, owed)
	}
	for to > from && f.signed(to-1).After(p.back.Wall) {
		to--
	}
	// The node must know that the last skipped block was signed before its return. If
	// it lacks that block's header, the header after it must show this.
	undated := !f.Known.Has(to-1) && (!f.Known.Has(to) || f.signed(to).After(p.back.Wall))
	if to <= from || undated || !p.missed(f, to-1) {
		return from
	}
	return to
}
