package das

import (
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	slowMemory  = 30 * time.Second
	relayMemory = 10 * time.Minute
	mostRecent  = 1024
)

// recent is a set of peers, each of which drops out a while after it was added. It
// is safe for concurrent use.
type recent struct {
	memory time.Duration
	added  *lru.Cache[Peer, time.Time]
}

func newRecent(memory time.Duration) *recent {
	added, _ := lru.New[Peer, time.Time](mostRecent) // fails only for a size below 1
	return &recent{memory, added}
}

func (r *recent) add(peer Peer)    { r.added.Add(peer, time.Now()) }
func (r *recent) remove(peer Peer) { r.added.Remove(peer) }

func (r *recent) has(peer Peer) bool {
	since, _ := r.added.Peek(peer)
	return time.Since(since) < r.memory
}

// last returns the peers with those of the set moved to the end.
func (r *recent) last(peers []Peer) []Peer {
	var others, members []Peer
	for _, peer := range peers {
		if r.has(peer) {
			members = append(members, peer)
		} else {
			others = append(others, peer)
		}
	}
	return slices.Concat(others, members)
}
