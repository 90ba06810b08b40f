package das

import (
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/chain"
)

const (
	// A custodian serves at most dutyFactor times the mean number of groups, or
	// leastDuty if that is more.
	dutyFactor = 2
	leastDuty  = 3
	// dutiesMemory is how long a sampler goes by one sharing out of an epoch's groups.
	dutiesMemory = 10 * time.Second
	cachedDuties = 512 // two epochs for each chain of the largest network
)

// duties says which custodians serve each group of an epoch to samplers.
//
// Distances in the DHT make some custodians the replicas of many times their share of
// the groups. Nearly every sampler needs one of those groups, so such a custodian's
// link would set the pace for the whole network. It still holds them all, but serves
// only some. The next closest custodians get spare copies of the rest, and serve those.
//
// Placers and samplers each work this out from the custodians that they know. Where
// they differ, the sampler loses a round trip and asks the replicas.
type duties struct {
	spans   [Groups][]Peer // closest first
	serving [Groups][]Peer
	groups  map[Peer]int // how many each custodian serves
	made    time.Time
}

type epoch struct {
	chain  chain.Hash
	number uint64
}

func epochOf(chainID chain.Hash, height uint64) epoch { return epoch{chainID, height / EpochLength} }

func (e epoch) key(group int) []byte { return Key(e.chain, e.number*EpochLength, group) }

// shareOut lets each group take its closest custodian, then its second closest, and so
// on, until it has as many as there are replicas. It passes over those that are full.
func (c *Client) shareOut(e epoch) *duties {
	d := &duties{groups: map[Peer]int{}, made: time.Now()}
	for group := range Groups {
		d.spans[group] = c.network.Custodians(e.key(group), Span(c.replicas))
		for _, peer := range d.spans[group] {
			d.groups[peer] = 0
		}
	}
	custodians := max(1, len(d.groups))
	most := max(leastDuty, (dutyFactor*Groups*c.replicas+custodians-1)/custodians)
	for place := range Span(c.replicas) {
		for group, span := range d.spans {
			if place < len(span) && len(d.serving[group]) < c.replicas && d.groups[span[place]] < most {
				d.assign(group, span[place])
			}
		}
	}
	// A whole neighbourhood may be full. Its least busy custodians then take more.
	for group, span := range d.spans {
		for len(d.serving[group]) < min(c.replicas, len(span)) {
			d.assign(group, slices.MinFunc(without(span, d.serving[group]), func(a, b Peer) int { return d.groups[a] - d.groups[b] }))
		}
	}
	return d
}

func (d *duties) assign(group int, peer Peer) {
	d.serving[group] = append(d.serving[group], peer)
	d.groups[peer]++
}

// sort divides a group's span into the custodians that serve it, the other replicas,
// and the stand-ins.
func (d *duties) sort(group int, span []Peer, replicas int) (serving, spared, standIns []Peer) {
	for place, peer := range span {
		switch {
		case slices.Contains(d.serving[group], peer):
			serving = append(serving, peer)
		case place < replicas:
			spared = append(spared, peer)
		default:
			standIns = append(standIns, peer)
		}
	}
	return serving, spared, standIns
}

func (c *Client) dutiesAt(header chain.Header) *duties {
	return c.dutiesIn(epochOf(header.Chain, header.Height))
}

// dutiesIn is [Client.shareOut], unless that has been done lately.
func (c *Client) dutiesIn(e epoch) *duties {
	if known, ok := c.duties.Get(e); ok && time.Since(known.made) < dutiesMemory {
		return known
	}
	renewed := c.shareOut(e)
	c.duties.Add(e, renewed)
	return renewed
}

func without(peers, excluded []Peer) []Peer {
	return slices.DeleteFunc(slices.Clone(peers), func(peer Peer) bool { return slices.Contains(excluded, peer) })
}
