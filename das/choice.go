package das

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"
)

// dialPatience is the least time after which a call is late if it must connect first.
// That takes up to four round trips more, and is no sign of a slow peer.
const dialPatience = 2 * time.Second

// copyAt names one custodian's copies of a group, throughout an epoch.
type copyAt struct {
	epoch
	custodian Peer
	group     int
}

func (s *session) copyAt(custodian Peer, group int) copyAt {
	return copyAt{epochOf(s.haul.Header.Chain, s.haul.Header.Height), custodian, group}
}

func (c *Client) connected() map[Peer]bool {
	connected := map[Peer]bool{}
	for _, peer := range c.network.Connected() {
		connected[peer] = true
	}
	return connected
}

// links returns the peers that were connected when the session first wanted to know.
func (s *session) links() map[Peer]bool {
	if s.linked == nil {
		s.linked = s.connected()
	}
	return s.linked
}

// preference orders custodians that serve the same group. A new connection costs more
// bytes and time than the sample that it brings, so the connected ones come first.
// Beyond that, each client has its own random order of all peers. That spreads the
// load, and yet has each client come back to the same few.
func (c *Client) preference(connected map[Peer]bool) func(a, b Peer) int {
	rank := func(peer Peer) uint64 {
		lot := maphash.Comparable(c.order, peer) >> 1
		if !connected[peer] {
			lot |= 1 << 63
		}
		return lot
	}
	return func(a, b Peer) int { return cmp.Compare(rank(a), rank(b)) }
}

// custodians returns whom to ask for a group, in order: those that serve it, its other
// replicas, and the stand-ins. Even a slow replica comes before the stand-ins, which
// seldom hold the group.
func (s *session) custodians(group int) []Peer {
	header := s.haul.Header
	span := s.network.Custodians(Key(header.Chain, header.Height, group), Span(s.replicas))
	serving, spared, standIns := s.dutiesAt(header).sort(group, span, s.replicas)
	slices.SortFunc(serving, s.preference(s.links()))
	holding := moveLast(s.slow.last(slices.Concat(serving, spared)), func(peer Peer) bool { return s.unheld.has(s.copyAt(peer, group)) })
	return slices.Concat(holding, s.slow.last(standIns))
}

// leastBusyFirst sorts custodians by how many groups they serve. The first that a
// session asks must also send the commitments, which are the size of several chunks.
func (s *session) leastBusyFirst(custodians []Peer) {
	groups := s.dutiesAt(s.haul.Header).groups
	// A peer without a group is a stand-in, and may not have the block at all.
	load := func(peer Peer) int { return cmp.Or(groups[peer], Groups+1) }
	slices.SortStableFunc(custodians, func(a, b Peer) int { return load(a) - load(b) })
}
