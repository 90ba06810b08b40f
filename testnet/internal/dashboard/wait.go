package dashboard

import (
	"cmp"
	"regexp"
	"strings"
)

// A wait is why a node has not accepted a block. The node's rules of trust give
// the words, so the page cannot say anything else than the node's log and status.
type wait struct {
	// Next is the lowest block that the node has not accepted. The reason is about
	// that block, and all later ones wait for it.
	Next    uint64 `json:"next"`
	Reason  string `json:"reason"`
	Stalled bool   `json:"stalled"` // it will not end by itself
}

// waitFor returns nil if the node has accepted or convicted the block, or has no block to accept.
func (s sighting) waitFor(chainName string, height uint64) *wait {
	status := s.status.Chains[chainName]
	next := max(status.Accepted+1, status.Anchor)
	if height < next || status.InvalidFrom > 0 && height >= status.InvalidFrom || status.Head < next {
		return nil
	}
	return &wait{next, status.Reason, status.Stalled}
}

// peerNames has the testnet's name for each peer id that it has seen. It keeps
// those of nodes that are down, since a reason is often about one of them.
type peerNames map[string]string

var word = regexp.MustCompile(`\w+`)

// reword puts names in the place of peer ids, in the reasons of all the nodes.
func (p peerNames) reword(up survey) {
	for _, s := range up {
		for _, address := range s.status.Addresses {
			if _, id, found := strings.Cut(address, "/p2p/"); found {
				p[id] = s.Name
			}
		}
	}
	for _, s := range up {
		for name, status := range s.status.Chains {
			status.Reason = word.ReplaceAllStringFunc(status.Reason, func(text string) string { return cmp.Or(p[text], text) })
			s.status.Chains[name] = status
		}
	}
}
