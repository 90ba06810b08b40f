package follow

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

// checkTrust fails if the node holds another header than the one it is to trust.
func (f *Follower) checkTrust() error {
	if e, err := f.entry(f.TrustHeight); err == nil && e.Header.Hash() != f.TrustHash {
		return fmt.Errorf("the producer's header at height %d has the hash %s, not the trusted %s", f.TrustHeight, e.Header.Hash(), f.TrustHash)
	}
	return nil
}

// A new node waits so long for every holder's word on the oldest block, before it
// makes do with what it has heard. One that would skip blocks waits longer.
const (
	anchorPatience   = 10 * time.Second
	skippingPatience = 10 * time.Minute
)

// leastAbsence is longer than any pause between two surveys of a node that is there.
const leastAbsence = 4 * pollInterval

func (f *Follower) presenceInterval() time.Duration {
	return min(max(f.Chain.Network.Retention/8, pollInterval), time.Hour)
}

// notePresence keeps track of when the node was last in touch: a light node with
// a full node, and a full node with anyone.
func (f *Follower) notePresence(statuses map[das.Peer]protocol.Status) {
	inTouch := false
	for _, status := range statuses {
		inTouch = inTouch || f.holdsBlocks() || status.Anchor > 0
	}
	if !inTouch {
		return
	}
	// Half, as the rest of the retention may go by while it catches up.
	known, half := f.Progress(), f.Chain.Network.Retention/2
	left := cmp.Or(known.Heard, known.Advanced)
	back := known.Anchor > 0 && time.Since(left) > max(half, leastAbsence)
	if back {
		f.returned = time.Now()
	}
	// The first peer to answer may lag itself.
	settling := time.Since(f.returned) < min(half, time.Minute)
	if !settling && time.Since(known.Heard) <= f.presenceInterval() {
		return
	}
	head := look(f, func() uint64 { return f.claimed })
	// If this write fails, the node is as good as away.
	_ = f.advance(func(p *chaindb.Progress, _ *ledger.Tree, _ *chaindb.Batch) error {
		if back && p.Next() > p.Missed {
			p.Left = left
		}
		if p.Heard = time.Now(); settling {
			p.Missed = head
		}
		return nil
	}, f.DB.Write)
}

// noteStart notes whether the chain's first block was still to be had when its
// header came. Anyone can show that header for ever. It needs mu.
func (f *Follower) noteStart(header chain.Header, received time.Time) {
	if header.Height == 1 {
		f.sawStart = received.Sub(time.UnixMilli(int64(header.Time))) < f.Chain.Network.Retention
	}
}

// mayBeStranded reports whether the next block may be gone from the network, so
// that only a new anchor can help. A node that has accepted blocks allows that
// only for one that it missed, in an absence that began a whole retention ago:
// skipping a block is just what a withholder wants. It needs mu.
func (f *Follower) mayBeStranded() bool {
	p := f.progress
	if f.Role == api.Producer || f.proof != nil || p.Next() >= f.claimed {
		return false
	}
	if p.Next() < f.TrustHeight {
		return true
	}
	unproven := p.Next() == p.Anchor && p.Anchor != f.TrustHeight && (p.Anchor > 1 || !f.sawStart)
	return unproven || p.Next() <= p.Missed && time.Since(p.Left) > f.Chain.Network.Retention
}

// chooseAnchor sets the anchor if there is none or the node is stranded. It
// fails only if the header that the user trusts is not the producer's.
func (f *Follower) chooseAnchor(ctx context.Context, statuses map[das.Peer]protocol.Status, holders []das.Peer, discovered bool) error {
	next := f.Progress().Next()
	if f.TrustHeight > next {
		f.pull(ctx, new(f.sources()), f.TrustHeight, f.TrustHeight)
		if err := f.checkTrust(); err != nil {
			return fmt.Errorf("chain %q: %w", f.Chain.Name, err)
		}
		if _, err := f.entry(f.TrustHeight); err == nil {
			f.anchorAt(f.TrustHeight)
		}
		return nil
	}
	oldest, reliable := oldestRetained(statuses, holders)
	switch {
	case next == 0 && (oldest == 1 || look(f, func() bool { return f.sawStart })):
		f.anchorAt(1)
	case !discovered || oldest <= next || next > 0 && (!look(f, f.mayBeStranded) || !f.lacksNext(statuses)):
		f.hesitating = time.Time{}
	case reliable || f.hasHesitated(next, slices.ContainsFunc(holders, func(peer das.Peer) bool { return statuses[peer].Head != nil })):
		f.anchorAt(oldest)
	}
	return nil
}

// hasHesitated reports whether the holders that are silent have had their time.
func (f *Follower) hasHesitated(next uint64, holderAnswered bool) bool {
	f.hesitating = cmp.Or(f.hesitating, time.Now())
	if next == 0 {
		return time.Since(f.hesitating) > anchorPatience
	}
	return holderAnswered && time.Since(f.hesitating) > min(skippingPatience, max(f.Chain.Network.Retention, anchorPatience))
}

// lacksNext reports whether the next block can no longer be accepted: its data
// or its ledger is missing, or no full node would vouch for it.
func (f *Follower) lacksNext(statuses map[das.Peer]protocol.Status) bool {
	p := f.Progress()
	if !look(f, func() bool { return f.available.Has(p.Next()) }) {
		return true
	}
	if f.holdsBlocks() {
		return p.LedgerBefore != p.Next()
	}
	for _, status := range statuses {
		if status.Anchor > 0 && status.Anchor <= p.Next() {
			return false
		}
	}
	return true
}

// oldestRetained returns the lowest tail among the holders that answered, who
// have the data. Failing those it takes any peer's, which is less reliable.
func oldestRetained(statuses map[das.Peer]protocol.Status, holders []das.Peer) (oldest uint64, reliable bool) {
	var ofHolders, ofAll []uint64
	for peer, status := range statuses {
		if status.Head != nil && !premature(*status.Head) && status.Tail > 0 && status.Tail <= status.Head.Height {
			if ofAll = append(ofAll, status.Tail); slices.Contains(holders, peer) {
				ofHolders = append(ofHolders, status.Tail)
			}
		}
	}
	switch {
	case len(ofHolders) > 0:
		// One that did not answer may be the one that still waits for a block.
		return slices.Min(ofHolders), !slices.ContainsFunc(holders, func(peer das.Peer) bool { return statuses[peer].Head == nil })
	case len(ofAll) > 0:
		return slices.Min(ofAll), false
	}
	return 0, false
}

func (f *Follower) anchorAt(height uint64) {
	previous := f.Progress().Next()
	f.hesitating = time.Time{}
	err := f.advance(func(p *chaindb.Progress, _ *ledger.Tree, _ *chaindb.Batch) error {
		if height > p.Next() {
			p.Anchor, p.Floor, p.Advanced = height, max(p.Floor, height), time.Now()
		}
		return nil
	}, f.DB.Write)
	switch {
	case err != nil || height == 1:
	case previous > 0:
		f.Log.Warn("starting again from a later anchor; the blocks between are taken on trust", "anchor", height, "skipped_from", previous)
	default:
		f.Log.Info("starting from an anchor; earlier blocks are taken on trust", "anchor", height)
	}
}

// startingState returns the ledger before a block, from the network file or
// from a holder.
func (f *Follower) startingState(ctx context.Context, header chain.Header) (state ledger.Tree, err error) {
	if state, err = f.Chain.Opening(); err != nil || state.Root() == header.RootBefore {
		return state, err
	}
	err = fmt.Errorf("%w: no holder is known", das.ErrUnavailable)
	for _, peer := range f.Peers.Holders(f.Chain.ID) {
		if state, err = f.Peers.Ledger(ctx, peer, header); err == nil {
			f.Log.Info("fetched the ledger and checked it against the header", "height", header.Height, "root", header.RootBefore)
			break
		}
	}
	return state, err
}
