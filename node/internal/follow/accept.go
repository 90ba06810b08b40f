package follow

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

// Anyone can claim to have executed a block. So if another full node has not, a
// light node shows it the headers, which the producer may have kept from it, and
// gives it this much longer to find a fraud.
const (
	dissentWindows = 3
	leastDissent   = 5 * time.Second
)

var errOvertaken = errors.New("the anchor has moved")

// A notice says when the full nodes that lag were shown the headers up to a height.
type notice struct {
	upTo uint64
	at   time.Time
}

// acceptor is a light node's last step. One goroutine owns it.
type acceptor struct {
	*Follower
	notices []notice // oldest first
}

// keepAccepting accepts a block once the fraud window has passed since it and
// its ancestors were available, and then none of the node's full nodes shows a
// proof and one of them has executed it.
func (f *Follower) keepAccepting(ctx context.Context) {
	a, pause := &acceptor{Follower: f}, firstPause
	for ctx.Err() == nil {
		changed, arrival := f.changed.Next(), f.Peers.Overlay.Arrival()
		next := f.Progress().Next()
		upTo, wait := a.ripe(next)
		if upTo == 0 {
			broadcast.Wait(ctx, wait, changed)
			continue
		}
		// Until it has looked around, the node may know only the quickest liar.
		if f.Peers.Overlay.Discovered() && a.accept(ctx, next, a.cleared(ctx, next, upTo)) {
			pause = firstPause
			continue
		}
		if pause >= longestPause/4 { // the full nodes that it knows are of no help
			f.Peers.FindHolders(ctx, f.Chain.ID)
		}
		pause = backOff(ctx, pause, arrival)
	}
}

// ripe returns the last of the blocks from next on whose window has passed, or
// 0 and how long it is worth waiting.
func (a *acceptor) ripe(next uint64) (upTo uint64, wait time.Duration) {
	for height := next; height < next+protocol.MaxHeaders; height++ {
		if !look(a.Follower, func() bool { return a.available.Has(height) && !a.convicted(height) }) {
			return upTo, time.Hour
		}
		e, err := a.entry(height)
		if err != nil {
			return upTo, longestPause
		}
		if a.stale(e) {
			a.resample(height)
			return upTo, longestPause
		}
		if wait = time.Until(e.Available.Add(a.Chain.Network.FraudWindow)); wait > 0 {
			return upTo, wait
		}
		upTo = height
	}
	return upTo, 0
}

// resample starts stale blocks over, with the same indices. No full node may
// have been able to run them while the network still had their data.
func (a *acceptor) resample(from uint64) {
	a.notices = nil
	for height := from; height < from+protocol.MaxHeaders; height++ {
		e, err := a.entry(height)
		if err != nil || !a.stale(e) {
			return
		}
		a.refetch(height)
	}
}

// cleared asks the full nodes, and returns the last block that may be accepted.
func (a *acceptor) cleared(ctx context.Context, next, upTo uint64) (cleared uint64) {
	// This waits for all, so that one that lies cannot outrun one that has a proof.
	peers, asked := a.Peers.FullNodes(), time.Now()
	statuses := a.poll(ctx, peers, upTo)
	agreed := map[das.Peer]uint64{} // up to where each has no objection; silence is 0
	var vouched uint64
	for _, peer := range peers {
		if status := statuses[peer]; !status.Foreign {
			executed := a.executedBy(status, next, upTo)
			// One that started later can neither vouch for the blocks before, nor doubt them.
			if agreed[peer] = max(executed, max(status.Anchor, 1)-1); status.Anchor <= next {
				vouched = max(vouched, executed)
			}
		}
	}
	// A wait counts only while the block is vouched for, as only then is it shown.
	for i := range a.notices {
		a.notices[i].upTo = min(a.notices[i].upTo, vouched)
	}
	a.notices = slices.DeleteFunc(a.notices, func(n notice) bool { return n.upTo < next })
	if vouched == 0 {
		for peer := range statuses {
			a.Peers.Doubt(peer)
		}
		return 0
	}
	cleared = vouched
	var lagging []das.Peer
	for peer, height := range agreed {
		if height < vouched {
			lagging, cleared = append(lagging, peer), min(cleared, height)
		}
	}
	if last := len(a.notices) - 1; cleared < vouched && (last < 0 || time.Since(a.notices[last].at) > max(a.Chain.Network.FraudWindow, longestPause/2)) {
		a.showHeaders(ctx, lagging, next, vouched)
		a.notices = append(a.notices, notice{vouched, time.Now()})
	}
	for _, n := range a.notices {
		if asked.Sub(n.at) > a.dissentTime() {
			cleared = max(cleared, n.upTo)
		}
	}
	return cleared
}

// dissentTime ends well within the retention, or a silent full node could make
// every block expire unaccepted.
func (a *acceptor) dissentTime() time.Duration {
	window := a.Chain.Network.FraudWindow
	return min(max(dissentWindows*window, leastDissent), (a.Chain.Network.Retention-window)/2)
}

// executedBy returns the highest of our own headers that a full node has
// executed, along with all from its anchor on.
func (a *acceptor) executedBy(status protocol.Status, next, upTo uint64) uint64 {
	if executed := status.Executed; executed != nil && status.Anchor > 0 && executed.Height >= next && executed.Height <= upTo {
		if ours, err := a.entry(executed.Height); err == nil && ours.Header.Hash() == executed.Hash() {
			return executed.Height
		}
	}
	return 0
}

func (a *acceptor) showHeaders(ctx context.Context, peers []das.Peer, first, last uint64) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	headers := a.Backend().Headers(first, last)
	var showing sync.WaitGroup
	for _, peer := range peers {
		showing.Go(func() { _ = a.Peers.Show(ctx, peer, a.Chain.ID, headers) }) // the next notice repeats it
	}
	showing.Wait()
}

func (a *acceptor) accept(ctx context.Context, first, last uint64) bool {
	if last < first || ctx.Err() != nil {
		return false
	}
	err := a.advance(func(p *chaindb.Progress, _ *ledger.Tree, _ *chaindb.Batch) error {
		if p.Next() != first {
			return errOvertaken
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.proof != nil {
			last = min(last, a.fraud.Height-1)
		}
		p.Accepted.Add(first, last)
		p.Advanced = time.Now()
		return nil
	}, a.DB.Write)
	if err == nil {
		a.announceAccepted(first, last)
		a.Log.Debug("accepted", "from", first, "to", last)
	}
	return err == nil
}

func (f *Follower) announceAccepted(first, last uint64) {
	f.change(func() {
		for height := first; height <= last; height++ {
			f.emit("status", height)
		}
	})
}
