package follow

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

var errOvertaken = errors.New("the anchor has moved")

// keepAccepting is a light node's last step. A block is accepted once the fraud
// window has passed since it and its ancestors were available, and then none of
// the node's full nodes shows a proof and one of them has executed it.
func (f *Follower) keepAccepting(ctx context.Context) {
	pause := firstPause
	for ctx.Err() == nil {
		changed, arrival := f.changed.Next(), f.Peers.Overlay.Arrival()
		next := f.Progress().Next()
		upTo, wait := f.ripe(next)
		if upTo == 0 {
			broadcast.Wait(ctx, wait, changed)
			continue
		}
		// Until it has looked around, the node may know only the quickest liar.
		if f.Peers.Overlay.Discovered() && f.acceptVouched(ctx, next, upTo) {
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
func (f *Follower) ripe(next uint64) (upTo uint64, wait time.Duration) {
	for height := next; height < next+maxBurst; height++ {
		if !look(f, func() bool { return f.available.Has(height) && !f.convicted(height) }) {
			return upTo, time.Hour
		}
		e, err := f.entry(height)
		if err != nil {
			return upTo, longestPause
		}
		if wait = time.Until(e.Available.Add(f.Chain.Network.FraudWindow)); wait > 0 {
			return upTo, wait
		}
		upTo = height
	}
	return upTo, 0
}

func (f *Follower) acceptVouched(ctx context.Context, next, upTo uint64) bool {
	// This waits for all, so that one that lies cannot outrun one that has a proof.
	statuses := f.poll(ctx, f.Peers.FullNodes(), upTo)
	vouched := f.vouched(statuses, next, upTo)
	if vouched == 0 || ctx.Err() != nil {
		for peer := range statuses {
			f.Peers.Doubt(peer)
		}
		return false
	}
	err := f.advance(func(p *chaindb.Progress, _ *ledger.Tree, _ *chaindb.Batch) error {
		if p.Next() != next {
			return errOvertaken
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.proof != nil {
			vouched = min(vouched, f.fraud.Height-1)
		}
		p.Accepted.Add(next, vouched)
		p.Advanced = time.Now()
		return nil
	}, f.DB.Write)
	if err == nil {
		f.announceAccepted(next, vouched)
		f.Log.Debug("accepted", "from", next, "to", vouched)
	}
	return err == nil
}

// vouched returns the highest of our own headers that a full node has executed,
// along with all from next on.
func (f *Follower) vouched(statuses map[das.Peer]protocol.Status, next, upTo uint64) (highest uint64) {
	for _, status := range statuses {
		executed := status.Executed
		if executed == nil || status.Anchor == 0 || status.Anchor > next || executed.Height < next || executed.Height > upTo {
			continue
		}
		if ours, err := f.entry(executed.Height); err == nil && ours.Header.Hash() == executed.Hash() {
			highest = max(highest, executed.Height)
		}
	}
	return highest
}

func (f *Follower) announceAccepted(first, last uint64) {
	f.change(func() {
		for height := first; height <= last; height++ {
			f.emit("status", height)
		}
	})
}
