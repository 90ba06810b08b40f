package p2p

import (
	"context"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
)

// names resolves DNS names for the swarm. A name can stand for any address. So a
// name from a peer may resolve only to addresses whose scope is at least that
// peer's. A distant peer then cannot point the host at its own machine or LAN.
type names struct {
	dns   network.MultiaddrDNSResolver
	given sync.Map // by the operator
	// nearness is everywhere minus the scope of the nearest peer that gave the name.
	// So an unknown name may resolve only to public addresses.
	nearness *table[string, scope]
}

func newNames() *names {
	return &names{dns: swarm.ResolverFromMaDNS{Resolver: madns.DefaultResolver}, nearness: newTable[string, scope]()}
}

func eachName(addresses []multiaddr.Multiaddr, visit func(name string)) {
	for _, address := range addresses {
		if len(address) > 0 && !ipOf(address).IsValid() {
			visit(address[0].Value())
		}
	}
}

// trust lets the names in the operator's addresses lead anywhere.
func (n *names) trust(addresses []multiaddr.Multiaddr) {
	eachName(addresses, func(name string) { n.given.Store(name, true) })
}

// heard notes the DNS names among the addresses that a peer gave. The distance is
// the scope of that peer's own address. It returns the addresses that the host may
// dial on that peer's word.
func (n *names) heard(distance scope, addresses []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	if addresses = within(distance, addresses); distance < everywhere {
		eachName(addresses, func(name string) {
			n.nearness.update(name, func(known scope) scope { return max(known, everywhere-distance) })
		})
	}
	return addresses
}

func (n *names) distance(address multiaddr.Multiaddr) scope {
	if _, given := n.given.Load(address[0].Value()); given {
		return thisMachine
	}
	return everywhere - n.nearness.get(address[0].Value())
}

func (n *names) ResolveDNSAddr(ctx context.Context, id peer.ID, address multiaddr.Multiaddr, depth, most int) ([]multiaddr.Multiaddr, error) {
	found, err := n.dns.ResolveDNSAddr(ctx, id, address, depth, min(most, maxAddresses))
	return n.heard(n.distance(address), found), err
}

func (n *names) ResolveDNSComponent(ctx context.Context, address multiaddr.Multiaddr, most int) ([]multiaddr.Multiaddr, error) {
	found, err := n.dns.ResolveDNSComponent(ctx, address, min(most, maxAddresses))
	return within(n.distance(address), found), err
}
