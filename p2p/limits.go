package p2p

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/time/rate"
)

const (
	banTime = 10 * time.Minute
	// trackedPeers bounds every table that has a row per peer.
	trackedPeers = 4096
)

// table keeps a value for each of the most recently used keys.
type table[K comparable, V any] struct {
	mu   sync.Mutex
	rows *simplelru.LRU[K, V]
}

func newTable[K comparable, V any]() *table[K, V] {
	rows, _ := simplelru.NewLRU[K, V](trackedPeers, nil) // fails only for a size below 1
	return &table[K, V]{rows: rows}
}

func (t *table[K, V]) get(key K) V {
	t.mu.Lock()
	defer t.mu.Unlock()
	value, _ := t.rows.Get(key)
	return value
}

func (t *table[K, V]) forget(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rows.Remove(key)
}

// update replaces a key's value, or the zero value, with what change makes of it.
func (t *table[K, V]) update(key K, change func(V) V) V {
	t.mu.Lock()
	defer t.mu.Unlock()
	value, _ := t.rows.Get(key)
	value = change(value)
	t.rows.Add(key, value)
	return value
}

// gate keeps dropped peers out.
type gate struct {
	until *table[peer.ID, time.Time]
	bans  atomic.Int64
}

func newGate() *gate { return &gate{until: newTable[peer.ID, time.Time]()} }

func (g *gate) ban(id peer.ID) (fresh bool) {
	g.until.update(id, func(until time.Time) time.Time {
		fresh = time.Now().After(until)
		return time.Now().Add(banTime)
	})
	if fresh {
		g.bans.Add(1)
	}
	return fresh
}

func (g *gate) admits(id peer.ID) bool { return time.Now().After(g.until.get(id)) }

func (g *gate) InterceptPeerDial(id peer.ID) bool                 { return g.admits(id) }
func (*gate) InterceptAddrDial(peer.ID, multiaddr.Multiaddr) bool { return true }
func (*gate) InterceptAccept(network.ConnMultiaddrs) bool         { return true }

func (g *gate) InterceptSecured(_ network.Direction, id peer.ID, _ network.ConnMultiaddrs) bool {
	return g.admits(id)
}

func (*gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }

// An allowance is what one peer may still ask of one protocol.
type allowance struct {
	requests, bytes *rate.Limiter
	streams         atomic.Int32
}

type allowances struct {
	limits Limits
	peers  *table[peer.ID, *allowance]
}

func newAllowances(limits Limits) allowances {
	return allowances{limits, newTable[peer.ID, *allowance]()}
}

// of returns a peer's allowance. It may save up two seconds' worth.
func (a allowances) of(id peer.ID) *allowance {
	return a.peers.update(id, func(known *allowance) *allowance {
		if known != nil {
			return known
		}
		return &allowance{
			requests: rate.NewLimiter(rate.Limit(a.limits.RequestsPerSecond), 2*a.limits.RequestsPerSecond),
			bytes:    rate.NewLimiter(rate.Limit(a.limits.BytesPerSecond), max(2*a.limits.BytesPerSecond, MaxMessageSize)),
		}
	})
}
