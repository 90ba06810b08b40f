package headers

import (
	"github.com/colonnade-da/colonnade/chain"
)

// pins holds the last headers that each named peer has shown. The rules assume that
// an unbroken run of headers up to such a height links to that peer's chain. This
// holds only if every header that arrives later is checked against the peer's, even
// if the node could not store the peer's. Users of pins hold Inbox.admitting.
type pins map[string][]chain.Header

// add pins a header, and keeps only the peer's previous one beside it, since a
// status has two headers. The caller must have checked its signature.
func (p pins) add(id string, header chain.Header) {
	p[id] = append(p[id][max(len(p[id]), 1)-1:], header)
}

// near returns the pinned headers at a height and next to it.
func (p pins) near(height uint64) (found []chain.Header) {
	for _, shown := range p {
		for _, header := range shown {
			if header.Height+1 >= height && header.Height <= height+1 {
				found = append(found, header)
			}
		}
	}
	return found
}
