package das

import (
	"context"
	"hash/maphash"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
)

// A client turns to the next epoch's custodians between leastLead and mostLead blocks
// before that epoch. If all did so at one block, their handshakes would delay its samples.
const (
	leastLead = 3
	mostLead  = 12
)

// approachable is a [Network] that can connect to custodians before they are needed.
// The methods are not part of Network, so that networks written without them keep working.
type approachable interface {
	// Survey is like a Lookup of each key, but may rely on older searches. It reports
	// whether it has searched.
	Survey(ctx context.Context, keys [][]byte) bool
	// Hold connects to custodians for a chain, in place of those that it held for it.
	Hold(chainID chain.Hash, custodians []Peer)
}

// Approach gets ready to sample the blocks that follow a height. It finds their
// custodians, and has the network connect to one for each group. A sample then takes one
// round trip, where a dial would add five and a search many more.
//
// Call it for each new block of a chain whose blocks mostly have data. It does nothing
// while the client's own link is full.
func (c *Client) Approach(ctx context.Context, chainID chain.Hash, height uint64) {
	network, ok := c.network.(approachable)
	if _, full := c.down.State(); !ok || full {
		return
	}
	lead := leastLead + maphash.Comparable(c.order, chainID)%(mostLead-leastLead+1)
	epochs := slices.Compact([]epoch{epochOf(chainID, height+1), epochOf(chainID, height+lead)})
	var choices [][]Peer
	for _, e := range epochs {
		if network.Survey(ctx, convert.Each(convert.Count(Groups), e.key)) {
			c.duties.Remove(e)
		}
		choices = append(choices, c.firstChoices(e)...)
	}
	network.Hold(chainID, cover(choices, c.preference(c.connected())))
}

// firstChoices lists, for each group, the custodians of which a session would ask one
// first. It leaves out the groups whose custodians have all let the client down.
func (c *Client) firstChoices(e epoch) (choices [][]Peer) {
	d := c.dutiesIn(e)
	for group, span := range d.spans {
		serving, spared, _ := d.sort(group, span, c.replicas)
		failed := func(peer Peer) bool { return c.slow.has(peer) || c.unheld.has(copyAt{e, peer, group}) }
		if serving = slices.DeleteFunc(serving, failed); len(serving) > 0 {
			choices = append(choices, serving)
		} else if spared = slices.DeleteFunc(spared, failed); len(spared) > 0 {
			choices = append(choices, spared[:1])
		}
	}
	return choices
}

// cover returns peers among which is one of each choice, and none that could be left
// out. It keeps those that come first in the order of prefer.
func cover(choices [][]Peer, prefer func(a, b Peer) int) []Peer {
	chosen := slices.Concat(choices...)
	slices.SortFunc(chosen, prefer)
	chosen = slices.Compact(chosen)
	left, partOf := convert.Each(choices, func(choice []Peer) int { return len(choice) }), map[Peer][]int{}
	for i, choice := range choices {
		for _, peer := range choice {
			partOf[peer] = append(partOf[peer], i)
		}
	}
	for place, peer := range slices.Backward(slices.Clone(chosen)) {
		if !slices.ContainsFunc(partOf[peer], func(i int) bool { return left[i] == 1 }) {
			chosen = slices.Delete(chosen, place, place+1)
			for _, i := range partOf[peer] {
				left[i]--
			}
		}
	}
	return chosen
}
