package follow

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/heights"
)

const (
	// Gossip keeps no history and may lose a message, so a node also asks one
	// peer this often, and every tenth time all holders.
	pollInterval = 2 * time.Second
	surveyEvery  = 10
	leastPause   = 100 * time.Millisecond
	pollTimeout  = 3 * time.Second
	// surveyedServers are asked besides the holders, in case there are none.
	surveyedServers = 3
	// gapsPerRound bounds the work on gaps that nobody can fill.
	gapsPerRound = 8
	peersPerGap  = 8
)

func (f *Follower) keepSyncing(ctx context.Context) error {
	for round := 0; ctx.Err() == nil; round++ {
		arrival, needed := f.Peers.Overlay.Arrival(), f.needsSync.Next()
		discovered := f.Peers.Overlay.Discovered()
		searching := look(f, func() bool {
			return f.surveyed.IsZero() || f.progress.Anchor == 0 || time.Since(f.answered) > 2*pollInterval || f.Role == api.Producer && !f.vetted()
		})
		if searching || round%surveyEvery == 0 || look(f, f.mayBeStranded) || time.Since(f.Progress().Heard) > f.presenceInterval() {
			if err := f.survey(ctx, discovered); err != nil {
				return err
			}
		} else {
			servers := shuffled(f.Peers.Servers())
			f.poll(ctx, servers[:min(len(servers), 1)], 0)
		}
		if complete := f.fillGaps(ctx); complete && !searching {
			arrival = nil
		}
		broadcast.Wait(ctx, leastPause, nil)
		select {
		case <-ctx.Done():
		case <-arrival:
		case <-needed:
		case <-time.After(pollInterval/2 + rand.N(pollInterval)):
		}
	}
	return nil
}

// survey asks all holders and some others, and draws the conclusions for the anchor.
func (f *Follower) survey(ctx context.Context, discovered bool) error {
	holders, servers := f.Peers.Holders(f.Chain.ID), shuffled(f.Peers.Servers())
	anchored := look(f, func() bool { return f.progress.Anchor > 0 && !f.mayBeStranded() })
	if full := f.Peers.FullNodes(); anchored && !f.holdsBlocks() && len(full) > 0 {
		holders = full // or the producer's load would grow with every light node
	}
	servers = slices.DeleteFunc(servers, func(peer das.Peer) bool { return slices.Contains(holders, peer) })
	peers := slices.Concat(holders, servers[:min(len(servers), surveyedServers)])
	connected := f.Peers.Connected()
	for _, peer := range look(f, func() []das.Peer { return slices.Clone(f.unheard) }) {
		if slices.Contains(connected, peer) && !slices.Contains(peers, peer) {
			peers = append(peers, peer)
		}
	}
	statuses := f.poll(ctx, peers, 0)
	holders = slices.DeleteFunc(holders, func(peer das.Peer) bool { return statuses[peer].Foreign })
	maps.DeleteFunc(statuses, func(_ das.Peer, status protocol.Status) bool { return status.Foreign })
	f.notePresence(statuses)
	if len(statuses) > 0 && discovered {
		f.change(func() { f.surveyed = cmp.Or(f.surveyed, time.Now()) })
	}
	return f.chooseAnchor(ctx, statuses, holders, discovered)
}

func shuffled(peers []das.Peer) []das.Peer {
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers
}

// poll asks peers for their status, takes in the headers and proofs that they
// show, and returns the statuses of those that answered and did not lie.
func (f *Follower) poll(ctx context.Context, peers []das.Peer, upTo uint64) map[das.Peer]protocol.Status {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	convicted := look(f, func() uint64 { return f.fraud.Height })
	statuses := map[das.Peer]protocol.Status{}
	var polls sync.WaitGroup
	for _, peer := range peers {
		polls.Go(func() {
			status, err := f.Peers.Status(ctx, peer, f.Chain.ID, upTo, convicted)
			if err != nil || status.Foreign {
				f.Peers.Doubt(peer)
			}
			if err != nil {
				return
			}
			if err := f.hearStatus(status); err != nil {
				f.Peers.Drop(peer, err)
				return
			}
			f.mu.Lock()
			defer f.mu.Unlock()
			statuses[peer], f.unheard = status, slices.DeleteFunc(f.unheard, func(named das.Peer) bool { return named == peer })
			if !status.Foreign {
				f.answered = time.Now()
			}
			if status.Head != nil {
				f.witnessed = max(f.witnessed, status.Head.Height)
			}
		})
	}
	polls.Wait()
	return statuses
}

func (f *Follower) hearStatus(status protocol.Status) error {
	if status.Proof != nil {
		if lowest, err := f.hearProof(status.Proof); err != nil {
			return err
		} else if lowest && f.proofRelays.Allow() {
			f.gossip(f.fraudTopic.Publish, status.Proof.Bytes())
		}
	}
	if status.Executed != nil && status.Head != nil && *status.Executed == *status.Head {
		status.Executed = nil
	}
	for _, header := range []*chain.Header{status.Head, status.Executed} {
		if header != nil {
			if _, err := f.admit([]chain.Header{*header}, 0); err != nil {
				return err
			}
		}
	}
	return nil
}

// fillGaps pulls missing headers, newest first, and reports whether it got all.
func (f *Follower) fillGaps(ctx context.Context) (complete bool) {
	missing := func() heights.Set {
		return look(f, func() heights.Set {
			if f.progress.Anchor == 0 {
				return nil
			}
			return f.known.Gaps(max(f.progress.Floor, f.progress.Next()), f.claimed)
		})
	}
	gaps := missing()
	if len(gaps) > gapsPerRound { // the lowest is what holds up acceptance
		gaps = slices.Delete(gaps, 1, len(gaps)-gapsPerRound+1)
	}
	for _, gap := range slices.Backward(gaps) {
		peers := f.sources()
		for gap.Last >= gap.First && ctx.Err() == nil {
			first := max(gap.First+protocol.MaxHeaders-1, gap.Last) - protocol.MaxHeaders + 1
			if !f.pull(ctx, &peers, first, gap.Last) {
				// The top of the gap may lie in the future, or be made up.
				if first > gap.First {
					f.pull(ctx, new(f.sources()), gap.First, gap.First+protocol.MaxHeaders-1)
				}
				break
			}
			gap.Last = first - 1
		}
	}
	return len(missing()) == 0
}

// sources returns the peers to pull headers from, those in doubt last.
func (f *Follower) sources() []das.Peer {
	servers := f.Peers.Servers()
	peers := servers[:min(len(servers), peersPerGap/2)]
	for _, holder := range f.Peers.Holders(f.Chain.ID) {
		if len(peers) < peersPerGap && !slices.Contains(peers, holder) {
			peers = append(peers, holder)
		}
	}
	if f.Role == api.Full { // a producer may have shown a header only to light nodes
		others := slices.DeleteFunc(shuffled(f.Peers.Connected()), func(peer das.Peer) bool { return slices.Contains(peers, peer) })
		peers = append(peers, others[:min(len(others), peersPerGap/2)]...)
	}
	return peers
}

// pull reports whether it got any new header of the range, or needed none. A
// peer that leaves some out, or takes long, goes to the back of the line.
func (f *Follower) pull(ctx context.Context, peers *[]das.Peer, first, last uint64) (progressed bool) {
	complete := func() bool { return look(f, func() bool { return f.known.FirstMissing(first) > last }) }
	for range len(*peers) {
		if complete() {
			return true
		}
		peer, began := (*peers)[0], time.Now()
		limited, cancel := context.WithTimeout(ctx, pollTimeout)
		headers, err := f.Peers.Headers(limited, peer, f.Chain.ID, first, last)
		if cancel(); err != nil {
			f.Peers.Doubt(peer)
		}
		prompt := time.Since(began) < pollTimeout/3
		added, err := f.admit(headers, 0)
		if err != nil {
			f.Peers.Drop(peer, err)
		}
		if progressed = progressed || added > 0; !prompt || !complete() {
			*peers = append((*peers)[1:], peer)
		}
	}
	return progressed
}
