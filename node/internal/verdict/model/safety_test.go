package model

import (
	"cmp"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

func (n *node) judgeAcceptance(b *block) {
	w := n.w
	if w.trace != nil {
		w.trace("%s %s accepts %d", seconds(w.now), names[n.id], b.height)
	}
	if b.invalid {
		n.judgeInvalid(b)
	}
	if !w.keyIsSafe {
		n.judgeFork(b)
	}
	if lights.has(n.id) && n.named()&fulls&^n.reach != 0 && n.quorum == 0 {
		w.met.note(passedOverNamed)
	}
	n.accepted, n.advanced = b, w.now
}

// judgeInvalid checks S1 and S2 when a light node accepts an invalid block.
func (n *node) judgeInvalid(b *block) {
	w := n.w
	w.met.note(fooled)
	if n.quorum > (n.verifiers & liars).count() {
		w.fail("S1", n, "accepts the invalid block %d, though every quorum has an honest verifier", b.height)
	}
	for i := range (n.peers & fulls).all() {
		p, wait := &w.nodes[i], w.furtherWait()
		withinReach := n.reach.has(i) || n.of[i].reached > 0 && w.now-n.of[i].reached < wait
		// The ancestors count too, and so does a clock that lets it take the headers.
		canRebuild := p.Anchor <= b.height && w.now-max(p.starved, p.refused) > wait && (b.served.has(i) || w.obtainable(b, p) || !w.running.has(i) && !w.withheldFrom(b, p))
		if n.quorum == 0 && withinReach && canRebuild {
			w.fail("S2", n, "accepts the invalid block %d, though it named %s", b.height, names[i])
		}
	}
}

// judgeFork checks S3. A node answers for the heads that it was told. A light node
// also answers for those that it could have asked for within the further wait. A
// full node waits for nobody as a rule, so for it that holds only of a peer that
// has been within reach ever since it woke.
func (n *node) judgeFork(b *block) {
	w := n.w
	if !w.onChain(b) {
		w.met.note(acceptedFork)
	}
	named := n.named()
	if n.quorum > 0 && n.quorum <= (n.verifiers&liars).count() {
		named = n.verifiers & n.reach
	}
	for i := range (named & fulls).all() {
		of := &n.of[i]
		tip := cmp.Or(of.early, of.told)
		switch {
		case lights.has(n.id) && n.quorum == 0 && w.now-of.reached < w.furtherWait() && !n.reach.has(i):
			tip = of.tip
		case fulls.has(n.id) && n.reach.has(i) && of.lost < n.awake && b.height < w.nodes[i].floor:
			tip = of.tip
		}
		if tip != nil && tip.height >= b.height && tip.at(b.height) != b {
			w.fail("S3", n, "accepts a block %d that does not lead to block %d of %s", b.height, tip.height, names[i])
		}
	}
}

// judgeAnchor checks S4 when a node skips, and L3 when it starts.
func (n *node) judgeAnchor(anchor uint64) {
	w := n.w
	if w.trace != nil {
		w.trace("%s %s anchors at %d", seconds(w.now), names[n.id], anchor)
	}
	if n.advanced = w.now; n.Next == 0 {
		n.judgeStart(anchor)
		return
	}
	from := max(n.Next, n.operatorsWord())
	if from > n.Next {
		w.met.note(skippedOnWord)
	} else {
		w.met.note(skippedAbsence)
	}
	if height := n.sawWithheld.From(from); height > 0 && height < anchor {
		w.fail("S4", n, "skips block %d, which it saw withheld", height)
	}
	if height := n.attended.From(from); height > 0 && height < anchor {
		w.fail("S4", n, "skips block %d, which was signed while it was in touch", height)
	}
	if anchor <= n.Next {
		w.fail("S4", n, "moves its anchor back to %d from its next block %d", anchor, n.Next)
	}
}

// operatorsWord returns the block up to which the operator allows a skip.
func (n *node) operatorsWord() (upTo uint64) {
	if n.trust != nil {
		upTo = n.trust.height
	}
	for i := range (n.named() & n.reach & (fulls | liars)).all() {
		upTo = max(upTo, n.w.nodes[i].status(n, 0).anchor)
	}
	return upTo
}

func (n *node) judgeConviction() {
	w := n.w
	if w.met.note(convicted); w.trace != nil {
		w.trace("%s %s convicts at %d", seconds(w.now), names[n.id], n.Convicted)
	}
	if w.keyIsSafe {
		w.fail("S5", n, "convicts an honest producer at %d", n.Convicted)
	}
}

// judgeDate checks that the producer signs no time that it could know to be ahead.
// It cannot know if it starts with a wrong clock and hears no peer, or if its steady
// clock or a peer's is wrong too. If it starts with a clock that is behind, nothing that it may
// believe tells it how long it was off.
func (n *node) judgeDate(dated time.Time) {
	w := n.w
	if n.skew != 0 {
		w.met.note(signedWithWrongClock)
	}
	off := dated.Sub(w.wall())
	switch {
	case off == 0:
	case n.heardWrong || n.slept && n.skew != 0 || !n.startedTrue && (!n.heardClock || off < 0):
		w.misdated = true
	case off > verdict.ClockDrift && w.keyIsSafe && !w.misdated:
		w.fail("S5", n, "signs a time that is %s ahead", off)
	}
}

// judgePruning checks that an honest producer keeps each block for the retention,
// and that backdating shortens that for no node that was there.
func (n *node) judgePruning(b *block) {
	w := n.w
	w.met.note(pruned)
	if age := w.now - b.signed; age < w.retention && w.onChain(b) && !w.misdated {
		if n.id == producer && w.keyIsSafe || n.attended.Has(b.height) && !n.stepped {
			w.fail("S5", n, "prunes block %d at the age of %s", b.height, age)
		}
	}
}
