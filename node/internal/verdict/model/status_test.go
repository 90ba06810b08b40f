package model

import (
	"time"

	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// status is a node's answer to a peer.
type status struct {
	head, executed        *block
	offer, oldest, anchor uint64
	convicted             uint64
	clock                 time.Time
}

func (n *node) status(asker *node, upTo uint64) (s status) {
	if liars.has(n.id) {
		s = n.liarsStatus(asker, upTo)
	} else {
		s = n.honestStatus(upTo)
	}
	switch {
	case s.head == nil:
	case n.lies[offersHead] != nil:
		s.offer = s.head.height
	case n.lies[offersFirst] != nil:
		s.offer, s.oldest = 1, 1
	}
	return s
}

func (n *node) honestStatus(upTo uint64) status {
	if n.offeredAt < n.w.now-n.w.tick { // it has just woken
		n.refreshOffer(n.facts())
	}
	s := status{head: n.header(n.Known.Max()), offer: n.offering, convicted: n.Convicted, clock: n.w.wall().Add(n.skew)}
	if n.archive && n.Anchor > 0 {
		s.oldest = n.Anchor
	}
	if fulls.has(n.id) && n.Anchor > 0 {
		if s.anchor = n.Anchor; min(upTo, n.Next-1) >= n.Anchor {
			s.executed = n.header(min(upTo, n.Next-1))
		}
	}
	if n.old {
		if n.archive {
			s.offer = s.oldest
		} else if s.offer == 0 {
			s.offer = max(n.lastOffer, n.Anchor)
		}
		s.oldest, s.clock = 0, time.Time{}
	}
	return s
}

func (n *node) refreshOffer(f *verdict.Facts) {
	n.offering, n.offeredAt = n.w.fault.offer(n, verdict.Offer(f)), n.w.now
	n.lastOffer = max(n.lastOffer, n.offering)
	n.judgeOffer(n.offering)
}

// liarsStatus vouches for all that the liar shows, valid or not.
func (n *node) liarsStatus(asker *node, upTo uint64) status {
	w := n.w
	s := status{head: w.head(), anchor: 1, offer: max(w.nodes[producer].lastOffer, 1), clock: w.wall().Add(n.skew)}
	if tip := n.fork(asker); tip != nil {
		s.head, s.offer = tip, max(min(asker.Next, tip.height), 1)
	}
	if s.head == nil {
		return status{}
	}
	if n.lies[claimsLateStart] != nil {
		s.anchor, s.offer = s.head.height, s.head.height
	}
	if height := min(upTo, s.head.height); height >= s.anchor && n.lies[vouchesForNothing] == nil {
		s.executed = n.story(asker, height)
	}
	if e := n.lies[showsFarHeader]; e != nil && e.whom.has(asker.id) {
		s.head = w.forged[e]
	}
	return s
}

// fork returns the tip of the fork that a liar shows to a node, or nil.
func (n *node) fork(to *node) *block {
	for _, e := range n.lies[showsFork:] {
		if e != nil && e.whom.has(to.id) {
			return n.w.forged[e]
		}
	}
	return nil
}

// story returns the block that a liar gives to a node for a height, or nil. It
// keeps no more of the producer's chain than the producer does.
func (n *node) story(to *node, height uint64) *block {
	if tip := n.fork(to); tip != nil {
		return tip.at(height)
	}
	return n.w.nodes[producer].header(height)
}

// ask returns the answers of some peers, in a list with all named peers.
func (n *node) ask(whom group, upTo uint64, list []verdict.Peer) []verdict.Peer {
	list = list[:0]
	for i := range (whom&n.connected | n.named()).all() {
		list = append(list, verdict.Peer{ID: names[i], Asked: whom.has(i)})
		p := &list[len(list)-1]
		if n.verifiers.has(i) {
			p.Rank = verdict.Verifier
		} else if n.peers.has(i) {
			p.Rank = verdict.Named
		}
		if p.Asked && n.reach.has(i) {
			n.hear(p, &n.w.nodes[i], upTo)
		}
		switch {
		case p.Answered || p.Rank == verdict.Stranger:
			p.Role = roleOf(i)
		case (n.acquainted & (fulls | liars)).has(i):
			p.Role = verdict.Full
		case n.acquainted.has(i):
			p.Role = verdict.Light
		}
	}
	return list
}

// poll is a round of statuses. It returns the facts with their answers.
func (n *node) poll(whom group, upTo uint64) *verdict.Facts {
	acquainted := n.acquainted
	if n.asked = n.ask(whom, upTo, n.asked); n.acquainted != acquainted {
		n.unasked = n.ask(0, 0, n.unasked)
	}
	f := n.factsWith(n.asked)
	if n.presence.Observe(f); n.id == producer {
		n.clock.Observe(f)
	}
	n.refreshOffer(f)
	return f
}

// fullNodes returns the peers that have a full node's say, or might have.
func (n *node) fullNodes() group { return fulls | liars | n.named()&^n.acquainted }

func (n *node) hear(p *verdict.Peer, from *node, upTo uint64) {
	s := from.status(n, upTo)
	n.acquainted |= from.id.alone()
	n.noteAnswer(from)
	if s.convicted > 0 {
		n.convict(s.convicted)
	}
	p.Answered, p.Offer, p.Oldest, p.Anchor, p.Clock = true, s.offer, s.oldest, s.anchor, s.clock
	if p.Rank > verdict.Stranger {
		n.pins[from.id] = [2]*block{s.head, s.executed}
	}
	if s.head != nil {
		n.admit(s.head)
		p.Head = s.head.height
	}
	p.Busy = fulls.has(from.id) && verdict.Busy(&from.Records, verdict.Reason{})
	if n.Known.Has(p.Head) {
		p.Reached = min(p.Anchor, p.Head)
	}
	if s.executed != nil {
		if n.admit(s.executed) {
			p.Ran = s.executed.height
		}
		if s.executed.height <= n.Known.Max() {
			p.Reached = s.executed.height
		}
	}
}

// pull fetches a header from the first peer that has it. Liars are the quickest.
func (n *node) pull(height uint64) {
	if height == 0 || n.Known.Has(height) {
		return
	}
	for i := range (n.reach & liars).all() {
		if b := n.w.nodes[i].story(n, height); b != nil {
			n.admit(b)
			return
		}
	}
	for i := range (n.reach &^ liars).all() {
		if b := n.w.nodes[i].header(height); b != nil {
			n.admit(b)
			return
		}
	}
}

func roleOf(i id) verdict.Role {
	switch {
	case i == producer:
		return verdict.Producer
	case lights.has(i):
		return verdict.Light
	}
	return verdict.Full
}
