package das

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
	"github.com/colonnade-da/colonnade/savid"
)

// referringNetwork lets custodians fetch from each other. One with wrongChunks
// acknowledges all and passes nothing on; one that is trickling stalls those who ask.
type referringNetwork struct {
	*fakeNetwork
	old    map[Peer]bool // take no referrals
	pushed int           // chunks
}

func (n *referringNetwork) Place(ctx context.Context, to Peer, block *chain.Block, chunks []savid.Chunk) ([]int, error) {
	n.mu.Lock()
	n.pushed += len(chunks)
	n.mu.Unlock()
	return n.fakeNetwork.Place(ctx, to, block, chunks)
}

func (n *referringNetwork) Refer(ctx context.Context, to Peer, _ chain.Header, groups map[Peer][]int) (held, refused []int, err error) {
	if err := n.peers[to].reach(ctx); err != nil {
		return nil, nil, err
	} else if n.old[to] {
		return nil, nil, errors.ErrUnsupported
	}
	for source := range groups {
		if n.peers[source].fault == trickling && !broadcast.Wait(ctx, 10*time.Second, nil) && ctx.Err() != nil {
			return nil, nil, ctx.Err()
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for source, numbers := range groups {
		for _, group := range numbers {
			if n.peers[to].fault == refusing {
				refused = append(refused, group)
			} else if relay := n.peers[source]; relay.fault == honest && relay.held[group] {
				held, n.peers[to].held[group], n.peers[to].held[group+Groups] = append(held, group), true, true
			}
		}
	}
	return held, refused, nil
}

// copies counts the custodians of a chunk that hold it and have no other fault than these.
func (n *fakeNetwork) copies(index int, faults ...fault) int {
	return len(slices.DeleteFunc(n.closest(index), func(p *fakePeer) bool { return !p.held[index] || !slices.Contains(faults, p.fault) }))
}

func TestEachChunkIsSentOnceHoweverManyReplicasItHas(t *testing.T) {
	for _, replicas := range []int{1, 2, 4, 16} {
		bubble.Run(t, func(t *testing.T) {
			n := &referringNetwork{fakeNetwork: newNetwork(40)}
			placement, err := New(n, replicas).Place(t.Context(), n.block)
			if err != nil || placement != (Placement{Groups * replicas, Groups * replicas}) || n.pushed != len(n.chunks) {
				t.Errorf("%d replicas: %+v after sending %d chunks, %v", replicas, placement, n.pushed, err)
			}
			duties := New(n, replicas).dutiesAt(n.block.Header)
			for index := range n.chunks {
				for rank, peer := range n.closest(index) {
					serves := slices.ContainsFunc(duties.serving[index%Groups], func(p Peer) bool { return n.peers[p] == peer })
					if peer.held[index] != (rank < replicas || serves) {
						t.Fatalf("%d replicas: chunk %d at the custodian of rank %d: %v", replicas, index, rank, peer.held[index])
					}
				}
			}
		})
	}
}

func TestSamplersMayBeginOnceTheLastCopiesAreBeingFetched(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := &referringNetwork{old: map[Peer]bool{}, fakeNetwork: newNetwork(20)}
		var first Progress
		must(New(n, replicas).PlaceWatching(t.Context(), n.block, func(now Progress) {
			if !first.Ready {
				first = now
			}
		}))
		if !first.Ready || first.Chunks != len(n.chunks) || first.Placed == first.Wanted {
			t.Errorf("of %d chunks, it reported %+v", len(n.chunks), first)
		}
	})
}

func TestNoFaultOfARelayCostsACopyAndNoneIsReportedThatIsNotHeld(t *testing.T) {
	base := newNetwork(0)
	rapid.Check(t, func(t *rapid.T) {
		n := &referringNetwork{old: map[Peer]bool{}, fakeNetwork: &fakeNetwork{block: base.block, chunks: base.chunks, peers: map[Peer]*fakePeer{}}}
		for range Span(replicas) {
			n.add(&n.custodians).fault = rapid.SampledFrom([]fault{honest, honest, wrongChunks, trickling, down, silent, refusing}).Draw(t, "fault")
			n.old[n.custodians[len(n.custodians)-1]] = rapid.IntRange(0, 3).Draw(t, "age") == 0
		}
		takers := len(slices.DeleteFunc(n.closest(0), func(p *fakePeer) bool { return p.fault == down || p.fault == silent || p.fault == refusing }))
		rapid.SyncTest(t, func(t *rapid.T) {
			ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
			defer cancel()
			placement, err := New(n, replicas).Place(ctx, n.block)
			if err != nil || placement.Placed != Groups*min(replicas, takers) {
				t.Fatalf("%+v with %d custodians that take chunks, %v", placement, takers, err)
			}
			for index := range Groups {
				if copies := n.copies(index, honest, wrongChunks, trickling); copies < min(replicas, takers) {
					t.Fatalf("group %d has %d copies", index, copies)
				}
			}
		})
	})
}

func TestARelayThatPassesNothingOnIsMadeUpForAndThenAvoided(t *testing.T) {
	for _, fault := range []fault{wrongChunks, trickling} {
		bubble.Run(t, func(t *testing.T) {
			n := &referringNetwork{fakeNetwork: newNetwork(8)}
			relay, client := n.peers[n.custodians[0]], New(n, replicas)
			relay.fault = fault
			must(client.Place(t.Context(), n.block))
			first, madeUp := n.pushed, 0
			for index := range Groups {
				if relay.held[index] && n.copies(index, honest) >= replicas {
					madeUp++
				}
			}
			// An honest source that shared a late referral with the relay is distrusted too.
			// If all of a chunk's custodians are, the relay may be chosen for it again.
			most := len(n.chunks)
			for index := range n.chunks {
				custodians := n.Custodians(Key(n.block.Header.Chain, n.block.Header.Height, index%Groups), replicas)
				if len(slices.DeleteFunc(custodians, client.poorRelays.has)) == 0 {
					most++
				}
			}
			time.Sleep(slowMemory)
			must(client.Place(t.Context(), n.block))
			if second := n.pushed - first; madeUp == 0 || first <= most || second < len(n.chunks) || second > most {
				t.Errorf("fault %d: %d groups were made up for, and %d and then %d chunks sent", fault, madeUp, first, second)
			}
		})
	}
}
