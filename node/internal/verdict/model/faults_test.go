package model

import (
	"cmp"
	"slices"
	"testing"

	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// fault falsifies what goes into the rules, or what comes out.
type fault struct {
	facts          func(*node, *verdict.Facts)
	offers         func(n *node, right uint64) uint64
	anchors        func(n *node, right uint64) uint64
	explains       func(n *node, right verdict.Reason) verdict.Reason
	signsWallClock bool
}

func (f *fault) offer(n *node, right uint64) uint64  { return falsify(f.offers, n, right) }
func (f *fault) anchor(n *node, right uint64) uint64 { return falsify(f.anchors, n, right) }
func (f *fault) explain(n *node, right verdict.Reason) verdict.Reason {
	return falsify(f.explains, n, right)
}

func falsify[T any](how func(*node, T) T, n *node, right T) T {
	if how == nil {
		return right
	}
	return how(n, right)
}

// faults puts back what the first release did wrong, with the property that it
// breaks. Every property is among them, so none of the checks is idle.
var faults = []struct {
	name, property string
	fault
}{
	{"1: a named node's head need not link", "S3", fault{facts: func(_ *node, f *verdict.Facts) {
		clear(f.Presence.Heads)
		for i := range f.Peers {
			f.Peers[i].Head = min(f.Peers[i].Head, f.Linked())
		}
	}}},
	{"2: a named node that is down does not count", "S2", fault{facts: func(_ *node, f *verdict.Facts) {
		f.Peers = slices.DeleteFunc(slices.Clone(f.Peers), func(p verdict.Peer) bool { return p.Asked && !p.Answered })
	}}},
	{"3: a far header makes all blocks below it missed", "S4", fault{anchors: func(n *node, right uint64) uint64 {
		for _, p := range n.asked {
			if n.presence.Missed.Has(farHeight) && n.Unavailable.Has(n.Next) && p.Offer > n.Next {
				return p.Offer
			}
		}
		return right
	}}},
	{"4: a restart forgets what was withheld", "S4", fault{facts: func(n *node, f *verdict.Facts) {
		if n.rounds == 0 {
			f.Presence.Owed, f.Presence.Seen = nil, 0
		}
	}}},
	{"5: nodes that were away wait on each other's stale offers", "L1", fault{
		offers: func(n *node, right uint64) uint64 { return cmp.Or(right, max(n.Next, 1)-1) },
		anchors: func(n *node, right uint64) uint64 {
			if slices.ContainsFunc(n.asked, func(p verdict.Peer) bool { return p.Role == verdict.Full && p.Offer > 0 && p.Offer <= n.Next }) {
				return 0
			}
			return right
		},
	}},
	{"6: a new node starts at an archive's oldest block", "L3", fault{anchors: func(n *node, right uint64) uint64 {
		for _, p := range n.asked {
			if n.Next == 0 && p.Oldest > 0 {
				right = min(right, p.Oldest)
			}
		}
		return right
	}}},
	{"7: age counts from a node's own download", "L3", fault{facts: func(n *node, f *verdict.Facts) {
		f.Block = func(height uint64) (verdict.Block, bool) {
			b, ok := n.times(height)
			b.Signed = b.Received
			return b, ok
		}
	}}},
	{"8: a light node ignores that its named node started later", "L1", fault{anchors: func(n *node, right uint64) uint64 {
		if lights.has(n.id) && n.Next > 0 && right <= n.operatorsWord() && !n.presence.Missed.Has(n.Next) {
			return 0
		}
		return right
	}}},
	{"8: a light node that no full node vouches for is healthy", "L2", fault{explains: hide(verdict.NotRun)}},
	{"9: the producer signs whatever its clock says", "S5", fault{signsWallClock: true}},
	{"10: a node whose clock is set back is healthy", "L2", fault{explains: hide(verdict.ClockBehind)}},
	{"verifiers are only named peers", "S1", fault{facts: func(_ *node, f *verdict.Facts) { f.Quorum = 0 }}},
	{"the further wait is a stall", "L2", fault{explains: func(_ *node, right verdict.Reason) verdict.Reason {
		if right.Kind == verdict.InFurtherWait {
			right.Kind = verdict.NotRun
		}
		return right
	}}},
}

func hide(kind verdict.Kind) func(*node, verdict.Reason) verdict.Reason {
	return func(_ *node, right verdict.Reason) verdict.Reason {
		if right.Kind == kind {
			return verdict.Reason{}
		}
		return right
	}
}

func TestTheModelFindsWrongRules(t *testing.T) {
	const mostSeeds, mostEvents = 20_000, 4
	for _, wrong := range faults {
		t.Run(wrong.name, func(t *testing.T) {
			t.Parallel()
			w := &world{fault: wrong.fault}
			for seed := range uint64(mostSeeds) {
				if why := w.play(generate(seed)); why == nil || why.property != wrong.property {
					continue
				}
				short, why := w.shrink(generate(seed))
				if t.Logf("seed %d:\n# %s\n%s", seed, why.text, short); len(short.events) > mostEvents {
					t.Errorf("the schedule has not shrunk to %d events", mostEvents)
				}
				read, err := parse(short.String())
				if err != nil || w.play(read) == nil || *w.failure != *why {
					t.Fatalf("the schedule does not fail alike from its text: %v", err)
				}
				if why := new(world).play(read); why != nil {
					t.Errorf("the real rules fail too: %s", why.text)
				}
				return
			}
			t.Errorf("none of %d schedules breaks %s", mostSeeds, wrong.property)
		})
	}
}
