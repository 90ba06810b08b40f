package p2p

import (
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	recordLifetime  = 20 * time.Minute // of a provider record
	providersPerKey = 64
	// A server may follow only some of the network's chains, so it also keeps records
	// for keys that it does not seek itself. Anyone can invent such foreign keys, so
	// their records are limited.
	foreignRecords          = 8192
	foreignRecordsPerSubnet = 1024
)

// providerPlaces decides which announcements reach the DHT's store of providers.
// That store has no limits of its own, and removes a record only when it expires.
type providerPlaces struct {
	sought map[string]bool

	mu       sync.Mutex
	byKey    map[string]map[peer.ID]providerPlace
	foreign  int
	bySubnet map[subnet]int // of the foreign records
	swept    time.Time
}

type providerPlace struct {
	from  subnet
	until time.Time
}

func newProviderPlaces(sought [][]byte) *providerPlaces {
	p := &providerPlaces{sought: map[string]bool{}, byKey: map[string]map[peer.ID]providerPlace{}, bySubnet: map[subnet]int{}}
	for _, key := range sought {
		p.sought[string(contentID(key).Hash())] = true
	}
	return p
}

// admit gives a provider a place under a key, or renews the one that it has. One
// subnet gets at most share of a key's places.
func (p *providerPlaces) admit(key string, id peer.ID, from subnet, share int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sweep()
	place, renewing := p.byKey[key][id]
	if !renewing {
		if !p.hasRoom(key, from, share) {
			return false
		} else if p.byKey[key] == nil {
			p.byKey[key] = map[peer.ID]providerPlace{}
		}
		place.from = from
		p.count(key, from, 1)
	}
	place.until = time.Now().Add(recordLifetime)
	p.byKey[key][id] = place
	return true
}

func (p *providerPlaces) hasRoom(key string, from subnet, share int) bool {
	neighbours := 0
	for _, place := range p.byKey[key] {
		if place.from == from {
			neighbours++
		}
	}
	if len(p.byKey[key]) >= providersPerKey || from.IsValid() && neighbours >= share {
		return false
	}
	return p.sought[key] || p.foreign < foreignRecords && (!from.IsValid() || p.bySubnet[from] < foreignRecordsPerSubnet)
}

func (p *providerPlaces) count(key string, from subnet, change int) {
	if p.sought[key] {
		return
	}
	p.foreign += change
	if p.bySubnet[from] += change; p.bySubnet[from] == 0 {
		delete(p.bySubnet, from)
	}
}

func (p *providerPlaces) sweep() {
	now := time.Now()
	if now.Sub(p.swept) < time.Minute {
		return
	}
	p.swept = now
	maps.DeleteFunc(p.byKey, func(key string, places map[peer.ID]providerPlace) bool {
		for id, place := range places {
			if now.After(place.until) {
				delete(places, id)
				p.count(key, place.from, -1)
			}
		}
		return len(places) == 0
	})
}
