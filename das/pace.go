package das

import (
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A request is late, and the next peer is asked as well, once it has taken the
// client's patience plus a second for every promptRate bytes that have arrived.
// It is given up at stallTimeout plus a second for every slowestRate bytes.
const (
	leastPatience = 750 * time.Millisecond
	mostPatience  = 3 * time.Second
	promptRate    = 512 << 10
	stallTimeout  = 8 * time.Second
	slowestRate   = 32 << 10

	slowMemory = 30 * time.Second
	maxSlow    = 1024
)

// pace knows how long answers take these days, and who has been slow.
type pace struct {
	mu      sync.Mutex
	typical time.Duration
	slow    *simplelru.LRU[Peer, time.Time]
}

func newPace() *pace {
	slow, _ := simplelru.NewLRU[Peer, time.Time](maxSlow, nil) // fails only for a size below 1
	return &pace{typical: 300 * time.Millisecond, slow: slow}
}

func transferTime(bytes int64, rate int) time.Duration {
	return time.Duration(float64(bytes) / float64(rate) * float64(time.Second))
}

// patience grows when everyone is slow, so that hedging does not add to a load.
func (p *pace) patience() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return min(max(4*p.typical, leastPatience), mostPatience)
}

// answered notes a whole answer that took so long, transfer time aside.
func (p *pace) answered(peer Peer, took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.typical += (min(max(took, 0), mostPatience) - p.typical) / 8
	if took < leastPatience {
		p.slow.Remove(peer)
	}
}

func (p *pace) markSlow(peer Peer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.slow.Add(peer, time.Now())
}

func (p *pace) isSlow(peer Peer) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	since, _ := p.slow.Peek(peer)
	return time.Since(since) < slowMemory
}

// promptFirst moves the slow peers to the end.
func (p *pace) promptFirst(peers []Peer) []Peer {
	var prompt, slow []Peer
	for _, peer := range peers {
		if p.isSlow(peer) {
			slow = append(slow, peer)
		} else {
			prompt = append(prompt, peer)
		}
	}
	return slices.Concat(prompt, slow)
}
