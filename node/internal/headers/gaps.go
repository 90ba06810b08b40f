package headers

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/heights"
)

const (
	// gapsPerRound bounds the work on gaps that nobody can fill.
	gapsPerRound = 8
	peersPerGap  = 8
)

// puller fetches the headers that gossip did not bring.
type puller struct {
	inbox *Inbox
	peers protocol.Client
	// asksClients makes the puller ask light nodes too. A full node sets it, since a
	// producer may have shown a header only to them.
	asksClients bool
}

func (p puller) keepFilling(ctx context.Context) {
	for ctx.Err() == nil {
		changed, arrival := p.inbox.records.Changed(), p.peers.Overlay.Arrival()
		gaps := p.gaps()
		if len(gaps) == 0 {
			broadcast.Wait(ctx, pollInterval, changed)
		} else if !p.fill(ctx, gaps) {
			broadcast.Wait(ctx, leastPause, nil)
			broadcast.Wait(ctx, pollInterval, arrival)
		}
		// Gossip can deliver headers out of order. The pause lets a missing one arrive
		// by itself.
		broadcast.Wait(ctx, leastPause, nil)
	}
}

func (p puller) gaps() heights.Set {
	progress := p.inbox.records.Progress()
	if progress.Anchor == 0 {
		return nil
	}
	return p.inbox.records.Known().Gaps(max(progress.Floor, progress.Next()), p.inbox.Claimed())
}

// fill pulls missing headers, newest first, and reports whether it got all.
func (p puller) fill(ctx context.Context, gaps heights.Set) (complete bool) {
	if len(gaps) > gapsPerRound { // the lowest is what holds up acceptance
		gaps = slices.Delete(gaps, 1, len(gaps)-gapsPerRound+1)
	}
	for _, gap := range slices.Backward(gaps) {
		peers := p.sources()
		for gap.Last >= gap.First && ctx.Err() == nil {
			first := max(gap.First+protocol.MaxHeaders-1, gap.Last) - protocol.MaxHeaders + 1
			if !p.pull(ctx, &peers, first, gap.Last) {
				// The top of the gap may lie in the future, or be made up.
				if first > gap.First {
					p.pull(ctx, new(p.sources()), gap.First, gap.First+protocol.MaxHeaders-1)
				}
				break
			}
			gap.Last = first - 1
		}
	}
	return len(p.gaps()) == 0
}

// sources returns the peers to pull headers from, those in doubt last.
func (p puller) sources() []das.Peer {
	servers := p.peers.Servers()
	peers := servers[:min(len(servers), peersPerGap/2)]
	for _, holder := range p.peers.Holders(p.inbox.records.Chain.ID) {
		if len(peers) < peersPerGap && !slices.Contains(peers, holder) {
			peers = append(peers, holder)
		}
	}
	if p.asksClients {
		others := slices.DeleteFunc(shuffled(p.peers.Connected()), func(id das.Peer) bool { return slices.Contains(peers, id) })
		peers = append(peers, others[:min(len(others), peersPerGap/2)]...)
	}
	return peers
}

// pull reports whether it got any new header of the range, or needed none. A
// peer that leaves some out, or takes long, goes to the back of the line.
func (p puller) pull(ctx context.Context, peers *[]das.Peer, first, last uint64) (progressed bool) {
	complete := func() bool { return p.inbox.records.Known().FirstMissing(first) > last }
	for range len(*peers) {
		if complete() {
			return true
		}
		from, began := (*peers)[0], time.Now()
		limited, cancel := context.WithTimeout(ctx, PollTimeout)
		batch, err := p.peers.Headers(limited, from, p.inbox.records.Chain.ID, first, last)
		if cancel(); err != nil {
			p.peers.Doubt(from)
		}
		prompt := time.Since(began) < PollTimeout/3
		added, err := p.inbox.Admit(batch, 0)
		if err != nil {
			p.peers.Drop(from, err)
		}
		if progressed = progressed || added > 0; !prompt || !complete() {
			*peers = append((*peers)[1:], from)
		}
	}
	return progressed
}

func shuffled(peers []das.Peer) []das.Peer {
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers
}
