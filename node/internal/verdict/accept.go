package verdict

import (
	"math"
	"slices"
	"time"
)

// Waits is where a light node stands in its two waits: the fraud window, and the
// further wait for full nodes that lag. They count on the steady clock, and begin
// again after a restart. The zero value is ready.
type Waits struct {
	sampled     uint64    // all blocks up to here are available
	lastSampled time.Time // when the last of them became so
	window      marks

	further   marks
	nextShow  time.Duration
	lastRound time.Duration
	named     map[string]conduct
}

// conduct is how a named full node has behaved, and since when.
type conduct struct {
	answers bool
	reached uint64
	since   time.Duration
}

// Ripeness is the first half of accepting, which needs no peer.
type Ripeness struct {
	// UpTo is the last block whose fraud window has passed, or 0. Left is how
	// long it is until the next one's has, or 0.
	UpTo uint64
	Left time.Duration
	// Stale blocks must be sampled again, before any block is accepted.
	Stale []uint64
	// Why is set if the next block is in its window.
	Why Reason
}

// Ripen starts the fraud window of each block once the block and all its
// ancestors are available.
func (w *Waits) Ripen(f *Facts) (r Ripeness) {
	if f.Next == 0 || f.Next < f.Trust { // the blocks may not lead to the trusted one
		return r
	}
	last := min(f.Available.FirstMissing(f.Next)-1, f.Linked())
	if w.sampled < f.Next-1 { // the anchor has moved
		w.sampled, w.lastSampled = f.Next-1, time.Time{}
	}
	w.sampled, w.lastSampled = min(w.sampled, last), earlier(w.lastSampled, f.Now.Wall)
	for height := w.sampled + 1; height <= last; height++ {
		block, ok := f.block(height)
		if !ok {
			break
		}
		// Its data expired while an ancestor was missing, so no full node had the
		// chance to run it.
		if w.lastSampled.Sub(block.Available) > f.Retention+f.Grace()/2 {
			r.Stale = append(r.Stale, height)
		} else if len(r.Stale) == 0 {
			w.sampled, w.lastSampled = height, later(w.lastSampled, earlier(block.Available, f.Now.Wall))
		}
	}
	w.window.cancel(w.sampled)
	w.window.begin(w.sampled, f.Now.Steady, f.FraudWindow)
	if r.UpTo, r.Left = w.window.ended(f.Now.Steady); r.UpTo >= f.Next {
		r.UpTo = min(r.UpTo, f.Next+MaxShown-1)
	} else if r.UpTo = 0; w.sampled >= f.Next {
		r.Why = Reason{Kind: InWindow, Height: f.Next}
	}
	return r
}

// Acceptance is the second half.
type Acceptance struct {
	// UpTo is the last block to accept. If it is 0, Why says why.
	UpTo uint64
	Why  Reason
	// Show lists the full nodes that must be shown the headers of the ripe blocks.
	// The producer may have kept those from them.
	Show []string
}

// Decide says which of the blocks up to ripe to accept. The peers must have been
// asked, after the window had passed, how far they have run the linked headers.
func (w *Waits) Decide(f *Facts, ripe uint64) (a Acceptance) {
	if !f.LookedAround && f.Quorum == 0 { // it may know only the quickest liar
		return Acceptance{Why: Reason{Kind: LookingAround, Height: f.Next}}
	}
	vouched, why := f.vouched()
	vouched = min(vouched, ripe)
	a.Show = w.noteRound(f, ripe, vouched)
	a.UpTo, a.Why = vouched, why
	for i := range f.Peers {
		if p := &f.Peers[i]; p.counts() && a.UpTo >= f.Next && f.ranBy(p) < a.UpTo {
			if passed, why := w.passOver(f, p); passed < a.UpTo {
				a.UpTo, a.Why = max(passed, f.ranBy(p)), why
			}
		}
	}
	if a.UpTo < f.Next {
		a.UpTo = 0
	} else {
		a.Why = Reason{}
	}
	return a
}

// ranBy returns the last of the node's linked headers that a full node has run.
func (f *Facts) ranBy(p *Peer) uint64 {
	if !p.Answered || p.Role != Full || p.Anchor == 0 || p.Ran > f.Linked() {
		return 0
	}
	return p.Ran
}

// prunedLink reports whether a peer offers none of the node's linked headers, and
// so cannot show that it has run them.
func (f *Facts) prunedLink(p *Peer) bool { return p.Offer > f.Linked() }

// vouchedBy returns the last block that so many full nodes of at least a rank
// have run, with all from the next block on.
func (f *Facts) vouchedBy(rank Rank, count int) (upTo uint64, vouchers int) {
	ran := make([]uint64, 0, 8)
	for i := range f.Peers {
		if p := &f.Peers[i]; p.Rank >= rank && p.Anchor <= f.Next && f.ranBy(p) >= f.Next {
			ran = append(ran, p.Ran)
		}
	}
	if slices.Sort(ran); len(ran) < count {
		return 0, len(ran)
	}
	return ran[len(ran)-count], len(ran)
}

// vouched returns the last block that has the word it needs: of a quorum of the
// verifiers, or by default of any one full node.
func (f *Facts) vouched() (upTo uint64, why Reason) {
	rank, kind := Stranger, NotRun
	if f.Quorum > 0 {
		rank, kind = Verifier, NoQuorum
	}
	why = Reason{Kind: kind, Height: f.Next, Need: f.Quorum}
	upTo, why.Have = f.vouchedBy(rank, max(f.Quorum, 1))
	for i := range f.Peers {
		switch p := &f.Peers[i]; {
		case p.Rank < rank || p.Anchor <= f.Next && f.ranBy(p) >= f.Next:
		case p.Role == Full && p.Anchor > 0 && p.Anchor <= f.Next && f.prunedLink(p):
			return upTo, Reason{Kind: Unlinked, Height: f.Next, Peer: p.ID, Other: p.Offer}
		case f.Quorum > 0 || p.Role == Full && p.Anchor > f.Next:
			why.Peer, why.Conduct = p.ID, conductOf(p, f.Next)
		}
	}
	return upTo, why
}

// passOver returns the last block that may be accepted although a full node has
// not run it, and why no later one may.
func (w *Waits) passOver(f *Facts, p *Peer) (upTo uint64, why Reason) {
	const all = math.MaxUint64
	why = Reason{Kind: InFurtherWait, Height: f.Next, Peer: p.ID, Conduct: conductOf(p, f.Next)}
	byNamed, _ := f.vouchedBy(Named, 1)
	waited, _ := w.further.ended(f.Now.Steady)
	switch {
	case f.Quorum > 0:
		upTo = all // verifiers outrank it
	case p.Rank == Stranger || f.Now.Steady-w.named[p.ID].since >= f.FurtherWait():
		upTo = waited
	}
	if p.Answered && p.Anchor > 0 {
		upTo = max(upTo, p.Anchor-1) // it has no say on blocks before its start
	}

	// No wait makes up for a missing link: the blocks may be on a fork that the
	// peer can never refute. Only a peer of a higher rank does.
	switch head := max(p.Head, f.Presence.Heads[p.ID]); {
	case p.Rank == Stranger && f.Quorum > 0:
	case head > f.Linked() && (p.Rank > Stranger || byNamed < f.Next):
		return 0, Reason{Kind: Unlinked, Height: f.Next, Peer: p.ID, Other: head}
	case head > f.Linked():
		upTo = min(upTo, byNamed)
	case p.Rank > Stranger && p.Answered && p.Offer > 0 && p.Reached+1 < f.Anchor && f.Anchor != f.Trust:
		if upTo = min(upTo, byNamed); byNamed < f.Next {
			why = Reason{Kind: BehindAnchor, Height: f.Next, Peer: p.ID, Other: p.Reached}
		}
	}
	return upTo, why
}

// noteRound keeps the further wait, and returns whom to show the headers.
func (w *Waits) noteRound(f *Facts, ripe, vouched uint64) (show []string) {
	now := f.Now.Steady
	// The wait counts only while the block is vouched for and the node is asking.
	if w.further.cancel(vouched); now-w.lastRound > longestRound {
		w.further = nil
	}
	w.lastRound = now
	due := now >= w.nextShow
	for i := range f.Peers {
		p := &f.Peers[i]
		if !p.counts() {
			continue
		}
		returned := p.Rank > Stranger && w.noteConduct(p, now)
		if (due || returned) && f.ranBy(p) < ripe && p.Anchor <= ripe {
			show = append(show, p.ID)
		}
	}
	if due && len(show) > 0 {
		w.nextShow = now + max(f.FraudWindow, time.Second)
		w.further.begin(vouched, now, f.FurtherWait())
	}
	return show
}

// noteConduct begins a named node's wait again when it comes, goes, gets further
// or is busy. So it is passed over only if it was silent for a whole wait, or had
// the headers and tried in vain for a whole wait.
func (w *Waits) noteConduct(p *Peer, now time.Duration) (returned bool) {
	before, known := w.named[p.ID]
	if !known || before.answers != p.Answered || p.Reached > before.reached || p.Busy {
		if w.named == nil {
			w.named = map[string]conduct{}
		}
		w.named[p.ID] = conduct{p.Answered, p.Reached, now}
	}
	return p.Answered && !before.answers
}

// NotShown says that a peer did not take the headers that it was to be shown. If
// it is named and answers, its wait begins again: it may not know of the block.
func (w *Waits) NotShown(id string, now Time) {
	if known := w.named[id]; known.answers {
		known.since = now.Steady
		w.named[id] = known
	}
}
