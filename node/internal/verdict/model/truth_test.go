package model

import (
	"time"

	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// leastAbsence is the shortest silence that a node takes for an absence.
const leastAbsence = 8 * time.Second

// truth is what really befell a node. The rules never see it, and nothing in it
// comes from them.
type truth struct {
	awake       time.Duration // since when it has run without a break
	advanced    time.Duration // when it last accepted a block, or moved its anchor
	accepted    *block        // the last
	newsAt      time.Duration // when it last stored a header
	refused     time.Duration // when it last refused one as too early
	unready     time.Duration // when its peers last lacked something that its next block needs
	starved     time.Duration // when it last could not get what its next block needs
	stepped     bool          // its clock has jumped
	steppedAt   time.Duration
	startedTrue bool // its clock was right when it started
	heardClock  bool // since then it has heard a peer's right clock
	heardWrong  bool // or a wrong one
	heardNamed  bool // a named full node has told it the time since its start, and its clock's last jump
	wasAhead    bool // its clock was ahead before its last jump, and it has heard no right one since
	misled      bool // its clock was ahead, and it could not check it against a right one
	slept       bool // or its steady clock has stood still

	accompanied  time.Duration // when it last reached the producer, or a peer that was not long absent
	inTouch      bool
	touchSince   time.Duration
	present      heights.Set // blocks that were signed while it was in touch
	attended     heights.Set // those of them after which it stayed for a turnaround
	sawWithheld  heights.Set
	withheldFor  time.Duration // of its lowest missing block
	withheldAt   uint64
	waitedInVain heights.Set // blocks that it could not finish while they were within the retention

	complained time.Duration // when it last said that it was not healthy
	of         [places]acquaintance
}

// acquaintance is a node's history with a peer.
type acquaintance struct {
	reached   time.Duration // when it was last within reach, or 0
	lost      time.Duration // when it last was not, while the node ran
	tip, told *block        // the peer's last accepted block when last within reach, and when it last answered
	early     *block        // stands for told if it came too early to be stored, until the node stops
}

func (n *node) noteStart() {
	n.awake, n.startedTrue = n.w.now, n.skew == 0
	n.heardClock, n.heardWrong, n.slept, n.inTouch = false, false, false, false
	n.heardNamed = false
	for i := range n.of {
		n.of[i].early = nil
	}
}

func (n *node) noteClockStep() {
	n.stepped, n.steppedAt, n.inTouch, n.heardNamed = true, n.w.now, false, false
	n.wasAhead = n.wasAhead || n.skew > 0
	n.startedTrue = n.startedTrue && n.rounds > 0 // it has yet to read its clock
}

func (n *node) noteAnswer(from *node) {
	if of, b := &n.of[from.id], from.accepted; b == nil || b.dated.Sub(n.wall()) <= verdict.ClockDrift {
		of.told, of.early = b, nil
	} else {
		of.early = b
	}
	if !from.old {
		n.heardClock, n.heardWrong = n.heardClock || from.skew == 0, n.heardWrong || from.skew != 0
		n.heardNamed = n.heardNamed || (n.named() & fulls).has(from.id)
		n.wasAhead = n.wasAhead && from.skew != 0
	}
}

// current reports whether a node has kept up with the producer.
func (n *node) current() bool {
	return n.accepted != nil && n.accepted == n.w.head() && n.Convicted == 0 && n.skew == 0
}

// witness ends a tick for an honest node, whether it runs or not.
func (n *node) witness() {
	w := n.w
	if n.slept = n.slept || n.asleep; n.up && !n.asleep {
		n.steady += w.tick
	}
	if !w.running.has(n.id) {
		n.inTouch, n.awake, n.withheldFor = false, w.now+w.tick, 0
		return
	}
	for i := range (n.named() & fulls).all() {
		if of := &n.of[i]; n.reach.has(i) {
			of.reached, of.tip = w.now, w.nodes[i].accepted
		} else {
			of.lost = w.now
		}
	}
	if n.id != producer {
		unchecked := !n.heardClock || n.heardWrong || n.named()&n.fullNodes() != 0 && !n.heardNamed
		n.misled = n.misled || n.skew > 0 && unchecked || n.wasAhead && n.reach != 0
		n.witnessTouch()
		n.witnessWaiting()
	}
	n.judgeHealth()
}

// witnessTouch takes a node to be in touch while its clock is right and it reaches
// the producer, or an honest full node that keeps up with the producer.
func (n *node) witnessTouch() {
	w := n.w
	touch := n.reach.has(producer) && w.head() != nil
	for i := range (n.reach &^ liars).all() {
		p := &w.nodes[i]
		touch = touch || fulls.has(i) && p.current() && p.reach.has(producer)
		if i == producer || p.Anchor > 0 && w.now-p.accompanied <= max(w.retention/2, leastAbsence)+w.tick {
			n.accompanied = w.now
		}
	}
	if touch = touch && n.skew == 0 && (n.refused == 0 || n.refused < w.now-w.blockTime); touch && !n.inTouch {
		n.touchSince = w.now
	}
	if n.inTouch = touch; !touch {
		return
	}
	if head := w.head(); head.signed == w.now && w.now > n.touchSince+w.tick && !n.cannotDate(head) {
		n.present.Add(head.height, head.height)
	}
	for height := n.present.From(n.attended.Max() + 1); height > 0; height = n.present.From(height + 1) {
		if signed := w.chain[height].signed; w.now-signed < w.turnaround()+3*w.tick {
			break
		} else if signed > n.touchSince+w.tick {
			n.attended.Add(height, height)
		}
	}
}

// cannotDate reports whether a backdated block reaches a node so soon after its
// return that it might as well come from its absence, by way of a slow peer.
func (n *node) cannotDate(b *block) bool {
	w := n.w
	return !b.dated.After(epoch.Add(n.touchSince+verdict.ClockDrift)) && b.dated.Before(w.wall()) && w.now-n.touchSince <= max(w.deadline, w.furtherWait())+2*w.tick
}

func (n *node) witnessWaiting() {
	w := n.w
	// With a very short retention, blocks expire in a silence that is no absence yet.
	if w.honest && (n.reach != 0 || w.retention/2 < leastAbsence && w.now-n.accompanied <= leastAbsence) {
		n.witnessVainWait()
	}
	if n.Anchor == 0 {
		return
	}
	if n.quorum > 0 && n.Next < uint64(len(w.chain)) && !n.finishable(w.chain[n.Next]) {
		n.unready = w.now
	}
	open := n.Available.FirstMissing(n.Next)
	b := n.header(open)
	if open <= n.Known.Max() && (b == nil || !w.obtainable(b, n)) || n.Available.Has(n.Next) && !n.hasLedger && fulls.has(n.id) {
		n.starved = w.now
	}
	if b == nil || !n.inTouch || !w.withheldFrom(b, n) || n.withheldAt != open {
		n.withheldAt, n.withheldFor = open, 0
	} else if n.withheldFor += w.tick; n.withheldFor > w.deadline+w.tick && (n.present.Has(open) && b.signed > n.touchSince || w.wall().Sub(b.dated) < w.retention) {
		n.sawWithheld.Add(open, open)
	}
}

// witnessVainWait notes the blocks that an honest network fails to give a node,
// or to vouch for, while it should. The node cannot tell that from withholding.
func (n *node) witnessVainWait() {
	w := n.w
	// Nor can it tell peers who are cut off together with it from a producer that
	// signs in secret. Peers who are back from an absence are no such company.
	if head := w.head(); head != nil && n.accompanied == w.now && n.Known.Max() < head.height {
		n.waitedInVain.Add(n.Known.Max()+1, head.height)
	}
	for height := min(n.Known.Max(), uint64(len(w.chain)-1)); height >= max(n.Next, 1); height-- {
		b := w.chain[height]
		if n.wall().Sub(b.dated) >= w.retention+w.blockTime && w.now-b.signed >= w.retention+w.blockTime {
			break
		}
		// A download also runs out of time if its peers keep coming and going.
		if b.signed < w.now && !n.waitedInVain.Has(height) && (n.Unavailable.Has(height) || !n.finishable(b)) {
			n.waitedInVain.Add(height, height)
		}
	}
}

// noteTimeout is called when a download has run out of time. If a peer was there only
// a moment ago, the node cannot tell that from withholding.
func (n *node) noteTimeout(b *block) {
	if w := n.w; w.honest && w.now-n.accompanied <= w.deadline/2 && w.now-b.signed < w.retention {
		n.waitedInVain.Add(b.height, b.height)
	}
}

// finishable reports whether the peers within reach have all that a node needs
// to accept a block.
func (n *node) finishable(b *block) bool {
	w := n.w
	if !n.Available.Has(b.height) && !w.obtainable(b, n) {
		return false
	}
	if !lights.has(n.id) {
		if b.height == n.Next {
			return n.hasLedger || n.ledgerOffered(b)
		}
		// If it cannot have its next block, it must skip, and needs the ledger anew.
		return n.Next == 0 || b.height < n.Next || n.Available.Has(n.Next) || w.obtainable(w.chain[n.Next], n) || n.ledgerOffered(b)
	}
	vouchers := n.vouchers(b)
	if n.quorum > 0 {
		return (vouchers & n.verifiers).count() >= n.quorum
	}
	return vouchers != 0
}

// vouchers returns the honest full nodes within reach that have run a block, and
// can still show that they have.
func (n *node) vouchers(b *block) (found group) {
	for i := range (n.reach & fulls).all() {
		if p := &n.w.nodes[i]; p.Anchor > 0 && p.Anchor <= b.height && b.height < p.Next && n.linksTo(p) {
			found |= i.alone()
		}
	}
	return found
}

// linksTo reports whether a node has, or can get, the headers up to a peer's oldest.
func (n *node) linksTo(p *node) bool {
	for height := n.Known.FirstMissing(max(n.Next, 1)); height <= min(p.floor, n.w.head().height); height++ {
		if n.w.chain[height].stored&(n.reach|n.id.alone()) == 0 {
			return false
		}
	}
	return true
}
