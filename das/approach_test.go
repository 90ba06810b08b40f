package das

import (
	"context"
	"slices"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

// approachedNetwork connects at once to the custodians that it is to hold.
type approachedNetwork struct{ *fakeNetwork }

func (n approachedNetwork) Survey(ctx context.Context, _ [][]byte) bool {
	news := slices.ContainsFunc(n.custodians, func(peer Peer) bool { return n.peers[peer].hidden })
	n.Lookup(ctx, nil)
	return news
}

func (n approachedNetwork) Hold(_ chain.Hash, custodians []Peer) { n.lights = custodians }

// unconnected counts the groups at a height that no connected custodian serves.
func (n approachedNetwork) unconnected(height uint64) (groups int) {
	for _, serving := range New(n, replicas).dutiesAt(chain.Header{Height: height}).serving {
		if len(without(serving, n.lights)) == len(serving) {
			groups++
		}
	}
	return groups
}

func TestAfterAnApproachNoSampleNeedsADialOrASearch(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := approachedNetwork{newNetwork(100).spread()}
		for _, peer := range n.custodians[:30] {
			n.peers[peer].hidden = true
		}
		client := New(n, replicas)
		client.dutiesAt(n.block.Header) // which it works out from the few that it knows
		client.Approach(t.Context(), chain.Hash{}, 0)
		if err := client.Fetch(t.Context(), n.haul(), convert.Count(Groups)); err != nil {
			t.Fatal(err)
		}
		if dialled := without(n.asked, n.lights); len(dialled) > 0 {
			t.Errorf("it had to dial %v", dialled)
		}
		if idle := without(n.lights, n.asked); len(idle) > 0 {
			t.Errorf("it holds %v for nothing", idle)
		}
	})
}

func TestAClientTurnsToTheNextEpochShortlyBeforeItBegins(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := approachedNetwork{newNetwork(100)}
		client := New(n, replicas)
		for height := uint64(EpochLength - mostLead - 2); height <= EpochLength; height++ {
			before := n.lights
			client.Approach(t.Context(), chain.Hash{}, height)
			if n.unconnected(height+1) > 0 || n.unconnected(height+leastLead) > 0 {
				t.Errorf("after block %d it is not ready for the next ones", height)
			}
			if height+mostLead < EpochLength && n.unconnected(EpochLength) == 0 {
				t.Errorf("after block %d it holds the next epoch's custodians already", height)
			}
			if dialled := without(n.lights, before); height+leastLead > EpochLength && len(dialled) > 0 {
				t.Errorf("after block %d it swapped connections for %v", height, dialled)
			}
		}
	})
}

func TestASlowCustodianIsNotHeld(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := approachedNetwork{newNetwork(100)}
		client := New(n, replicas)
		client.Approach(t.Context(), chain.Hash{}, 1)
		slow := n.lights[0]
		client.slow.add(slow)
		if client.Approach(t.Context(), chain.Hash{}, 2); slices.Contains(n.lights, slow) || n.unconnected(3) > 0 {
			t.Error("it has not turned to the other custodians of that one's groups")
		}
	})
}

func TestAClientHoldsTheReplicasIfNoSpareCopiesWerePlaced(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := approachedNetwork{newNetwork(100).spreadToReplicas()}
		client := New(n, replicas)
		for range 2 {
			client.Approach(t.Context(), chain.Hash{}, 0)
			if n.asked = nil; client.Fetch(t.Context(), n.haul(), convert.Count(Groups)) != nil {
				t.Fatal("it missed samples")
			}
		}
		if dialled := without(n.asked, n.lights); len(dialled) > 0 {
			t.Errorf("for the second block it still had to dial %v", dialled)
		}
	})
}
