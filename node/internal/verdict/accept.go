package verdict

import (
	"math"
	"slices"
	"time"
)

// Waits tracks a light node's two waits: the fraud window, and the further wait for
// full nodes that lag. Both count on the steady clock, and begin again after a
// restart. The zero value is ready.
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

// Ripeness is the result of the first step towards accepting, which needs no peer. A
// block is ripe once its fraud window has passed.
type Ripeness struct {
	// UpTo is the last ripe block, or 0. Left is the time until the next fraud window
	// ends, or 0 if none is running.
	UpTo uint64
	Left time.Duration
	// Stale lists blocks whose samples are too old to count. The node must sample them
	// again before their fraud windows can begin.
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
		// This block's data expired while an ancestor was still missing. So no full node
		// had the chance to run it.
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

// Acceptance is the result of the second step, which rests on what full nodes say.
type Acceptance struct {
	// UpTo is the last block to accept. If it is 0, Why says why.
	UpTo uint64
	Why  Reason
	// Show lists the full nodes that must be shown the headers of the ripe blocks.
	// The producer may have kept those from them.
	Show []string
}

// Decide says which of the blocks up to ripe to accept. The caller must have asked
// the peers how far they have run the linked headers. It must have asked after the
// fraud window of those blocks had passed.
func (w *Waits) Decide(f *Facts, ripe uint64) (a Acceptance) {
	// Until the node has searched for peers, the only full node that it knows may be a
	// liar that was quick to connect.
	if !f.LookedAround && f.Quorum == 0 {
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

// prunedLink reports whether a peer's offer lies beyond the node's linked headers.
// Such a peer may have pruned them, and then cannot show that it has run them.
func (f *Facts) prunedLink(p *Peer) bool { return p.Offer > f.Linked() }

// vouchedBy returns the last block that count full nodes of at least this rank have
// run, or 0. A full node counts only if it has run every block from the next one on.
// The second result is how many do.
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

// vouched returns the last block for which enough full nodes vouch. With verifiers
// that takes a quorum of them. By default it takes any one full node.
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

// passOver returns the last block that the node may accept although the full node p
// has not run it. It also returns why the node may accept no later one.
func (w *Waits) passOver(f *Facts, p *Peer) (upTo uint64, why Reason) {
	const all = math.MaxUint64
	why = Reason{Kind: InFurtherWait, Height: f.Next, Peer: p.ID, Conduct: conductOf(p, f.Next)}
	byNamed, _ := f.vouchedBy(Named, 1)
	waited, _ := w.further.ended(f.Now.Steady)
	switch {
	case f.Quorum > 0:
		upTo = all // a quorum of the verifiers is enough
	case p.Rank == Stranger || f.Now.Steady-w.named[p.ID].since >= f.FurtherWait():
		upTo = waited
	}
	if p.Answered && p.Anchor > 0 {
		upTo = max(upTo, p.Anchor-1) // it will never run the blocks before its anchor
	}

	// If the node's headers do not link to the peer's head, the blocks may be on a
	// fork that the peer can never refute. Waiting does not help then. The node
	// disregards such a peer only if it is a stranger, and a peer of a higher rank
	// vouches for the blocks.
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

// noteRound starts or cancels the further wait after a round. It returns the full
// nodes that must be shown the headers.
func (w *Waits) noteRound(f *Facts, ripe, vouched uint64) (show []string) {
	now := f.Now.Steady
	// The further wait runs only while a full node vouches for the block, and while
	// this node keeps asking. Otherwise it begins again.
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

// noteConduct begins the wait for a named full node again when that node starts or
// stops answering, runs more blocks, or is busy. So the light node passes it over in
// only two cases: it was silent for a whole wait, or it had the headers and failed
// to run the block for a whole wait.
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

// NotShown records that a peer did not take the headers that it was shown. Such a
// peer may not know of the block. So if it is named and still answers, its wait
// begins again.
func (w *Waits) NotShown(id string, now Time) {
	if known := w.named[id]; known.answers {
		known.since = now.Steady
		w.named[id] = known
	}
}
