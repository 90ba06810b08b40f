package model

import (
	"time"

	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// recovery is how long after the last event all nodes must be accepting again. A
// light node may have to wait for a full node, which waits for another.
func (w *world) recovery() time.Duration { return w.retention + 3*w.turnaround() }

// longestWait is how long a node may call itself healthy without accepting a block.
func (w *world) longestWait() time.Duration {
	return max(2*w.turnaround()+w.furtherWait(), 5*max(w.blockTime, w.longestGap)+w.turnaround(), time.Minute+w.blockTime+2*w.tick)
}

func (n *node) recovered() bool {
	return n.accepted != nil && n.accepted.signed > n.w.calm+n.w.blockTime
}

// recovered reports whether there is nothing left to wait for.
func (w *world) recovered() bool {
	for i := range (w.running & (fulls | lights)).all() {
		if n := &w.nodes[i]; !n.recovered() && (n.Convicted == 0 || n.Next < n.Convicted) {
			return false
		}
	}
	return true
}

func (n *node) explain() verdict.Reason { return n.w.fault.explain(n, verdict.Explain(n.facts())) }

// judgeHealth checks L2 as time goes by.
func (n *node) judgeHealth() {
	w := n.w
	idle := w.now - max(n.advanced, n.awake, n.steppedAt)
	if n.header(n.Next) != nil {
		idle = min(idle, w.now-n.entry(n.Next).arrived)
	}
	if w.trace != nil {
		why := n.explain()
		w.trace("%s   %s: next %d, known %v, offers %d, %s; %+v", seconds(w.now), names[n.id], n.Next, n.Known, n.offering, why.Code(), n.presence.Memory)
	}
	switch {
	case n.id == producer || n.rounds%4 != 0: // a reason is costly to work out
	case n.onlyWaits():
		w.met.note(onlyWaited)
		if why := n.explain(); why.Level() != verdict.Healthy {
			w.fail("L2", n, "only sits out a wait, but says: %s", why)
		}
	case idle < w.turnaround():
	case n.explain().Level() != verdict.Healthy:
		n.complained = w.now
	case min(w.now-n.complained, idle) > w.longestWait():
		w.fail("L2", n, "has accepted nothing for %s, but is healthy: %s", idle, n.explain())
	}
}

// onlyWaits reports whether a node has long had an honest producer, and a full node
// that keeps up, and is at a recent block.
func (n *node) onlyWaits() bool {
	w := n.w
	settled := w.now - w.turnaround()
	if !w.honest || w.misdated || !n.inTouch || n.touchSince > settled || n.accepted == nil || n.accepted.signed < n.touchSince {
		return false
	}
	for i := range (n.reach & fulls).all() {
		if p := &w.nodes[i]; p.accepted != nil && (p.inTouch && p.touchSince <= settled || n.quorum > 0) && n.finishable(n.accepted) {
			return w.now-n.accepted.signed <= w.window+w.furtherWait()+w.blockTime && w.nodes[producer].awake <= settled &&
				(n.Next > w.head().height || n.finishable(w.chain[n.Next]) && max(w.changed, n.unready) < w.now-w.tick)
		}
	}
	return false
}

func (w *world) judgeEnd() {
	for i := range (w.running & (fulls | lights)).all() {
		n := &w.nodes[i]
		if n.recovered() || n.Convicted > 0 || w.now-n.advanced < w.turnaround()+w.blockTime && !w.honest {
			continue
		}
		why := n.explain()
		if w.honest && !w.misdated && w.running.has(producer) {
			if !n.mayBeStuck() {
				w.fail("L1", n, "is stuck at block %d, with the head at %d: %s", n.Next, w.head().height, why)
			}
			w.met.note(stuckByRight)
		}
		if w.now-n.advanced > w.longestWait() && !n.isTrue(why) {
			w.fail("L2", n, "is stuck at block %d, and gives a wrong reason (%s): %s", n.Next, why.Code(), why)
		}
	}
}

// mayBeStuck reports whether L1 lets a node of an honest network stand still.
func (n *node) mayBeStuck() bool {
	w := n.w
	var working group
	for i := range (n.reach & fulls).all() {
		if w.nodes[i].recovered() {
			working |= i.alone()
		}
	}
	switch {
	case n.trust != nil && n.Next <= n.trust.height && !n.finishable(n.trust):
		return true // the operator's block has expired
	case n.misled:
		return true // it cannot know how long it was away
	case lights.has(n.id) && (working == 0 || (working&n.verifiers).count() < n.quorum):
		return true
	case n.quorum == 0 && n.peers&n.reach&fulls&^working != 0:
		return true // it follows a named node that is stuck, and which is judged itself
	}
	// S4 forbids skipping a block that the node was there for, or waited for in vain.
	// The operator's word lifts that, but a silent verifier may still owe its own.
	// Blocks from after the last event excuse nothing: they expire on any node that is stuck.
	from := n.Next
	if n.verifiers&^working == 0 {
		from = max(from, n.operatorsWord())
	}
	for height := from; n.Next > 0 && height <= w.head().height && w.chain[height].signed <= w.calm; height++ {
		b := w.chain[height]
		if (n.attended.Has(height) || n.waitedInVain.Has(height)) && !n.finishable(b) && w.now-b.signed > w.retention {
			return true
		}
	}
	return false
}

// isTrue reports whether the reason of a node that has long been stuck is a fact.
func (n *node) isTrue(why verdict.Reason) bool {
	w := n.w
	b := n.header(n.Next)
	lacksData := b != nil && !n.Available.Has(n.Next) && !w.obtainable(b, n)
	switch why.Kind {
	case verdict.Alone:
		return n.connected == 0
	case verdict.Unheard:
		return n.reach&^lights == 0
	case verdict.Stopped:
		return w.now-n.newsAt > 2*w.blockTime || !w.keyIsSafe || w.misdated
	case verdict.ClockBehind:
		return n.refused > 0
	case verdict.NoTrustedHeader:
		return n.trust != nil && n.trust.stored&n.reach == 0
	case verdict.NoAnchor:
		return n.Anchor == 0
	case verdict.NoHeader:
		return b == nil
	case verdict.Unavailable:
		return lacksData
	case verdict.Gone:
		return b == nil || lacksData && w.wall().Sub(b.dated) > w.retention
	case verdict.NotRun, verdict.NoQuorum:
		for i := range (n.reach & fulls).all() {
			if p := &w.nodes[i]; w.honest && (n.quorum == 0 || n.verifiers.has(i)) && p.Anchor > 0 && p.Anchor <= n.Next && p.Next > n.Next && !n.linksTo(p) {
				return false // another full node would not help
			}
		}
		return b != nil && (!w.keyIsSafe || !n.finishable(b))
	case verdict.Unlinked:
		return n.Known.FirstMissing(n.Next) <= why.Other+1 // a header may have come since it asked
	case verdict.BehindAnchor:
		return why.Other < n.Anchor
	case verdict.HeldUp:
		for i := range (n.peers & n.reach & fulls).all() {
			if names[i] == why.Peer && verdict.Busy(&w.nodes[i].Records, verdict.Reason{}) {
				return true
			}
		}
		return !w.honest
	case verdict.CannotRun:
		return !n.hasLedger
	}
	return false
}

// judgeOffer checks L3 for what a node offers.
func (n *node) judgeOffer(offer uint64) {
	w := n.w
	if b := n.header(offer); b != nil && n.skew == 0 && offer+1 < n.Next && n.tooOld(b) {
		w.fail("L3", n, "offers block %d at the age of %s, with block %d accepted", offer, w.now-b.signed, n.Next-1)
	}
}

func (n *node) tooOld(b *block) bool {
	return min(n.w.now-b.signed, n.w.wall().Sub(b.dated)) > n.w.retention*5/4+2*n.w.tick
}

// judgeStart checks L3 for where a new node starts, and with archives too. Only a
// peer that it named, or a chain that stands still, may lead it to an old block.
func (n *node) judgeStart(anchor uint64) {
	w := n.w
	if anchor > 1 {
		w.met.note(startedLate)
	}
	if !w.honest || w.misdated || n.archive || n.trust != nil || n.skew != 0 || n.named()&fulls != 0 || anchor >= uint64(len(w.chain)) {
		return
	}
	for i := range (n.reach &^ lights).all() {
		p := &w.nodes[i]
		if b := p.header(p.offering); b != nil && (!p.old || !p.archive) && w.now-b.signed < w.retention && n.tooOld(w.chain[anchor]) {
			w.fail("L3", n, "starts at block %d, which is %s old, though %s offers %d", anchor, w.now-w.chain[anchor].signed, names[i], b.height)
		}
	}
}
