package p2p

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const holdTime = 2 * time.Minute

type hold struct {
	servers []peer.ID
	until   time.Time
}

// holds are the servers that the host expects to call soon, by purpose.
type holds struct {
	mu  sync.Mutex
	all map[string]hold
}

// Hold has [Overlay.Run] connect to some known servers, and stay connected for two
// minutes, so that calls to them need not wait for a dial. A later hold with the same
// purpose replaces this one. All holds together get 1.5 times
// [Config.MaxPeers]; if they ask for more, each gets the start of its list.
func (o *Overlay) Hold(purpose string, servers []peer.ID) {
	o.holds.mu.Lock()
	defer o.holds.mu.Unlock()
	o.holds.all[purpose] = hold{slices.Clone(servers), time.Now().Add(holdTime)}
}

// held returns up to so many of the servers that are held now.
func (h *holds) held(most int) map[peer.ID]bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	maps.DeleteFunc(h.all, func(_ string, one hold) bool { return time.Now().After(one.until) })
	held, purposes := map[peer.ID]bool{}, slices.Sorted(maps.Keys(h.all))
	for place := 0; len(purposes) > 0; place++ {
		purposes = slices.DeleteFunc(purposes, func(purpose string) bool { return place >= len(h.all[purpose].servers) })
		for _, purpose := range purposes {
			if len(held) < most {
				held[h.all[purpose].servers[place]] = true
			}
		}
	}
	return held
}
