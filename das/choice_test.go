package das

import (
	"maps"
	"slices"
	"testing"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

// crowdedNetwork has two custodians that are closest to a quarter of the groups, as
// happens to those that are alone in their corner of the DHT.
type crowdedNetwork struct{ *fakeNetwork }

func (n crowdedNetwork) Custodians(key []byte, count int) []Peer {
	if group := key[len(key)-1]; group%4 != 0 {
		return n.fakeNetwork.Custodians(key, count)
	}
	crowded := n.custodians[:replicas]
	return slices.Concat(crowded, without(n.fakeNetwork.Custodians(key, count), crowded))[:count]
}

// groupsAsked counts the groups that each peer was asked for.
func (n *fakeNetwork) groupsAsked() map[Peer]int {
	groups := map[Peer]int{}
	for i, request := range n.requests {
		groups[n.asked[i]] += len(request.Indices)
	}
	return groups
}

func TestACustodianOfManyGroupsHoldsThemAllAndServesFew(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := crowdedNetwork{newNetwork(100)}
		n.lights = n.custodians[:replicas] // connected, so that a sampler prefers them
		if placement := must(New(n, replicas).Place(t.Context(), n.block)); placement != (Placement{Groups * replicas, Groups * replicas}) {
			t.Errorf("it reported %+v", placement)
		}
		for group := range Groups {
			for _, peer := range n.Custodians(Key(n.block.Header.Chain, 1, group), replicas) {
				if !n.peers[peer].held[group] {
					t.Errorf("a sampler of the first release would not find group %d at %s", group, peer)
				}
			}
		}
		if err := New(n, replicas).Fetch(t.Context(), n.haul(), convert.Count(Groups)); err != nil {
			t.Fatal(err)
		}
		asked := 0
		for groups := range maps.Values(n.groupsAsked()) {
			if asked += groups; groups > leastDuty {
				t.Errorf("one custodian served %d groups", groups)
			}
		}
		if asked != Groups {
			t.Errorf("it asked for %d groups", asked)
		}
	})
}

func TestEveryGroupIsServedWhenItsWholeNeighbourhoodIsFull(t *testing.T) {
	n := sharedCorner{newNetwork(100)}
	duties := New(n, replicas).dutiesAt(n.block.Header)
	for group, serving := range duties.serving {
		if len(serving) != replicas || serving[0] == serving[1] {
			t.Errorf("group %d is served by %v", group, serving)
		}
	}
	for _, peer := range n.custodians[:Span(replicas)] {
		if fair := Groups / 2 * replicas / Span(replicas); duties.groups[peer] > fair+2 {
			t.Errorf("%s serves %d groups, where %d would be fair", peer, duties.groups[peer], fair)
		}
	}
}

// sharedCorner gives half of the groups the same span.
type sharedCorner struct{ *fakeNetwork }

func (n sharedCorner) Custodians(key []byte, count int) []Peer {
	if group := key[len(key)-1]; group%2 != 0 {
		return n.fakeNetwork.Custodians(key, count)
	}
	return n.custodians[:count]
}

func TestASamplerSoonStopsLookingForSpareCopiesThatWereNotPlaced(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(100).spreadToReplicas()
		client := New(n, replicas)
		for group, serving := range client.dutiesAt(n.block.Header).serving {
			n.lights = append(n.lights, slices.DeleteFunc(serving, func(peer Peer) bool { return n.peers[peer].held[group] })...)
		}
		askedInVain := func() (groups int) {
			if n.asked, n.requests = nil, nil; client.Fetch(t.Context(), n.haul(), convert.Count(Groups)) != nil {
				t.Fatal("it missed samples")
			}
			for _, count := range n.groupsAsked() {
				groups += count
			}
			return groups - Groups
		}
		if counts := []int{askedInVain(), askedInVain()}; counts[0] == 0 || counts[1] > 0 {
			t.Errorf("in one block after another, it asked in vain for %v groups", counts)
		}
	})
}

func TestASamplerOpensNoConnectionThatItCanDoWithout(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(100).spread()
		sample := func(client *Client) []Peer {
			if n.asked = nil; client.Fetch(t.Context(), n.haul(), convert.Count(Groups)) != nil {
				t.Fatal("it missed samples")
			}
			return slices.Compact(slices.Sorted(slices.Values(n.asked)))
		}
		client := New(n, replicas)
		first := sample(client)
		if again := sample(client); !slices.Equal(again, first) {
			t.Errorf("one client asked %v and then %v", first, again)
		}
		if other := sample(New(n, replicas)); slices.Equal(other, first) {
			t.Error("two clients load the same replicas")
		}
		n.lights = first // the connected peers
		for _, peer := range sample(New(n, replicas)) {
			if !slices.Contains(first, peer) {
				t.Errorf("it called %s, though a connected replica had the chunk", peer)
			}
		}
	})
}

func TestTheLeastBusyCustodianSendsTheCommitments(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(40).spread()
		if err := New(n, replicas).Fetch(t.Context(), n.haul(), convert.Count(16)); err != nil {
			t.Fatal(err)
		}
		sender := n.asked[slices.IndexFunc(n.requests, func(r Request) bool { return r.Commitments })]
		groups := New(n, replicas).dutiesAt(n.block.Header).groups
		for _, peer := range n.asked {
			if theirs, least := groups[peer], groups[sender]; theirs < least {
				t.Errorf("a custodian of %d groups sent them, and not one of %d", least, theirs)
			}
		}
	})
}

func TestASlowReplicaIsAskedBeforeTheStandIns(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(20).spread()
		client, holding := New(n, replicas), n.Custodians(Key(n.block.Header.Chain, 1, 7), replicas)
		for _, peer := range holding {
			client.slow.add(peer)
		}
		if err := client.Fetch(t.Context(), n.haul(), []int{7}); err != nil || len(n.asked) != 1 {
			t.Errorf("got %v after asking %v; the replicas are %v", err, n.asked, holding)
		}
	})
}
