package p2p

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// A scope says from how far away an address can be dialled.
type scope int

const (
	thisMachine scope = iota
	thisSite          // a private address
	everywhere
)

// ipOf returns the IP address with which a multiaddress starts, if it has one.
func ipOf(address multiaddr.Multiaddr) netip.Addr {
	plain, _ := manet.ToIP(address) // a DNS name gives the zero value
	ip, _ := netip.AddrFromSlice(plain)
	return ip.Unmap()
}

func scopeOf(address multiaddr.Multiaddr) scope {
	switch ip := ipOf(address); {
	case len(address) == 0, ip.IsLoopback(), ip.IsUnspecified(), strings.HasSuffix("."+address[0].Value(), ".localhost"):
		return thisMachine
	case manet.IsPrivateAddr(address):
		return thisSite
	}
	return everywhere
}

// within returns those of the addresses whose scope is at least the given one. If a
// distant peer named a narrower address, dialling it would reach the host's own
// machine or LAN.
func within(distance scope, addresses []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	return slices.DeleteFunc(slices.Clone(addresses), func(address multiaddr.Multiaddr) bool { return scopeOf(address) < distance })
}

// advertised leaves out loopback, unless the host listens nowhere else.
func advertised(addresses []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	if remote := within(thisSite, addresses); len(remote) > 0 {
		return remote
	}
	return addresses
}

// widestFirst puts first the addresses that most peers can dial.
func widestFirst(addresses []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	slices.SortStableFunc(addresses, func(a, b multiaddr.Multiaddr) int { return int(scopeOf(b) - scopeOf(a)) })
	return addresses
}

// longestAddress has room for any DNS name, in bytes.
const longestAddress = 300

// distinct returns the first few addresses that are of a sane length, each once.
func distinct(addresses []multiaddr.Multiaddr) (kept []multiaddr.Multiaddr) {
	for _, address := range addresses {
		if len(kept) < maxAddresses && len(address.Bytes()) <= longestAddress && !slices.ContainsFunc(kept, address.Equal) {
			kept = append(kept, address)
		}
	}
	return kept
}
