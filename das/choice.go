package das

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/chain"
)

const (
	// dialPatience is the least time after which a call is late if it must connect
	// first. That takes five round trips more, and is no sign of a slow peer.
	dialPatience = 2 * time.Second
	// dutiesMemory is how long a client goes by one count of the custodians' groups.
	dutiesMemory = 10 * time.Second
	cachedDuties = 256 // one for each chain of the largest network
)

// isLinked reports whether a peer was connected when the session first wanted to know.
func (s *session) isLinked(peer Peer) bool {
	if s.linked == nil {
		s.linked = map[Peer]bool{}
		for _, connected := range s.network.Connected() {
			s.linked[connected] = true
		}
	}
	return s.linked[peer]
}

// custodians returns whom to ask for a group, in order.
//
// A new connection costs more bytes and time than the sample that it brings, so
// connected replicas come first. Beyond that, each client has its own random order of
// all peers. That spreads the load over the replicas, and yet has each client come back
// to the same few. Even a slow replica comes before the stand-ins, which seldom hold
// the group.
func (s *session) custodians(group int) []Peer {
	rank := func(peer Peer) uint64 {
		lot := maphash.Comparable(s.order, peer) >> 1
		if !s.isLinked(peer) {
			lot |= 1 << 63
		}
		return lot
	}
	custodians := s.network.Custodians(Key(s.haul.Header.Chain, s.haul.Header.Height, group), Span(s.replicas))
	count := min(s.replicas, len(custodians))
	slices.SortFunc(custodians[:count], func(a, b Peer) int { return cmp.Compare(rank(a), rank(b)) })
	return slices.Concat(s.slow.last(custodians[:count]), s.slow.last(custodians[count:]))
}

// leastBusyFirst sorts custodians by how many groups they hold. Distances in the DHT
// give some several times their share, and with it as many samplers. The first that a
// session asks must also send the commitments, which are half of a sampler's bytes.
func (s *session) leastBusyFirst(custodians []Peer) {
	duties := s.dutiesAt(s.haul.Header)
	// A peer without a group is a stand-in, and may not have the block at all.
	load := func(peer Peer) int { return cmp.Or(duties[peer], Groups+1) }
	slices.SortStableFunc(custodians, func(a, b Peer) int { return load(a) - load(b) })
}

type epochOf struct {
	chain chain.Hash
	epoch uint64
}

// duties says how many of an epoch's groups each custodian holds.
type duties struct {
	groups  map[Peer]int
	counted time.Time
}

func (c *Client) dutiesAt(header chain.Header) map[Peer]int {
	epoch := epochOf{header.Chain, header.Height / EpochLength}
	if known, ok := c.duties.Get(epoch); ok && time.Since(known.counted) < dutiesMemory {
		return known.groups
	}
	fresh := duties{map[Peer]int{}, time.Now()}
	for group := range Groups {
		for _, peer := range c.network.Custodians(Key(header.Chain, header.Height, group), c.replicas) {
			fresh.groups[peer]++
		}
	}
	c.duties.Add(epoch, fresh)
	return fresh.groups
}
