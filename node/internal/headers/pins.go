package headers

import (
	"github.com/colonnade-da/colonnade/chain"
)

// pins holds the last headers that each named peer has shown. The rules take a
// run of headers up to such a height for a link to that peer. That is true only
// if every header that comes later is checked against the peer's, even where the
// node could not store it. They need the inbox's lock on admitting.
type pins map[string][]chain.Header

// add keeps the two headers of a peer's last status. Their signatures must have been checked.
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
