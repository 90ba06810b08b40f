package p2p

import (
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p-kbucket/peerdiversity"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

// routeFilter decides who may enter the routing table: servers that can be
// dialled, and no more from one subnet than its share of a bucket. The DHT's own
// filter has a fixed share, which would starve a network on one LAN.
type routeFilter struct {
	directory *directory
	share     atomic.Int64

	mu    sync.Mutex
	seats map[peer.ID]seat
	taken map[seat]int
}

type seat struct {
	bucket int
	from   subnet
}

func newRouteFilter(d *directory) *routeFilter {
	f := &routeFilter{directory: d, seats: map[peer.ID]seat{}, taken: map[seat]int{}}
	f.share.Store(bucketSize)
	return f
}

func (f *routeFilter) PeerAddresses(id peer.ID) []multiaddr.Multiaddr {
	if s := f.directory.get(id); s.dialable {
		return []multiaddr.Multiaddr{s.at}
	}
	return nil // a peer without addresses is not admitted
}

func (f *routeFilter) Allow(g peerdiversity.PeerGroupInfo) bool {
	wanted := seat{g.Cpl, f.directory.get(g.Id).subnet()}
	f.mu.Lock()
	defer f.mu.Unlock()
	return !wanted.from.IsValid() || f.taken[wanted] < int(f.share.Load())
}

func (f *routeFilter) Increment(g peerdiversity.PeerGroupInfo) {
	taking := seat{g.Cpl, f.directory.get(g.Id).subnet()}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.seats[g.Id] = taking
	f.taken[taking]++
}

func (f *routeFilter) Decrement(g peerdiversity.PeerGroupInfo) {
	f.mu.Lock()
	defer f.mu.Unlock()
	leaving := f.seats[g.Id]
	delete(f.seats, g.Id)
	if f.taken[leaving]--; f.taken[leaving] <= 0 {
		delete(f.taken, leaving)
	}
}

// surplus returns the servers that must leave the routing table. A subnet's share
// shrinks when the host learns of more subnets.
func (f *routeFilter) surplus() (ids []peer.ID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	staying := map[seat]int{}
	for id, s := range f.seats {
		if staying[s]++; s.from.IsValid() && staying[s] > int(f.share.Load()) {
			ids = append(ids, id)
		}
	}
	return ids
}

// route offers a server to the routing table, whose filter may refuse it.
func (o *Overlay) route(id peer.ID) {
	if routes := o.dht.RoutingTable(); routes.UsefulNewPeer(id) && o.directory.get(id).offers(dhtProtocol) && !o.straggles(id) {
		_, _ = routes.TryAddPeer(id, true, false)
	}
}

// tidyRoutes shares the buckets among the subnets that are known now.
func (o *Overlay) tidyRoutes() {
	servers := o.directory.list(func(s *server) bool { return s.dialable && s.offers(dhtProtocol) })
	subnets := map[subnet]bool{}
	for _, s := range servers {
		if s.atSubnet.IsValid() {
			subnets[s.atSubnet] = true
		}
	}
	o.routes.share.Store(int64(bucketShare(len(subnets))))
	for _, id := range o.routes.surplus() {
		o.dht.RoutingTable().RemovePeer(id)
	}
	for _, s := range servers {
		if o.host.connected(s.ID) {
			o.route(s.ID)
		}
	}
}
