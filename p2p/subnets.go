package p2p

import (
	"net/netip"
	"slices"

	"github.com/multiformats/go-multiaddr"
)

// Identities are free, and addresses within one subnet are cheap. So wherever peers
// compete for a few places, subnets take turns. A network that lies in one subnet
// loses nothing by that, since that subnet gets every turn.
const (
	subnetBits4 = 16
	subnetBits6 = 32
)

// A subnet is a range of public addresses. The zero value stands for a peer to which
// no limit per subnet applies.
type subnet = netip.Prefix

// subnetOf returns the subnet of a public address, and else the zero value. A
// private address is on the operator's own network, or belongs to a proxy through
// which all peers come.
func subnetOf(address multiaddr.Multiaddr) subnet {
	ip, bits := ipOf(address), subnetBits6
	if scopeOf(address) != everywhere {
		return subnet{}
	} else if ip.Is4() {
		bits = subnetBits4
	}
	prefix, _ := ip.Prefix(bits) // the length fits the family
	return prefix
}

// inTurns reorders items so that the first of each subnet comes before the second of
// any, and so on. Within a turn the items keep their order.
func inTurns[T any](items []T, subnetOf func(T) subnet) []T {
	var turns [][]T
	taken := map[subnet]int{}
	for _, item := range items {
		turn := 0
		if from := subnetOf(item); from.IsValid() {
			turn = taken[from]
			taken[from]++
		}
		if turn == len(turns) {
			turns = append(turns, nil)
		}
		turns[turn] = append(turns[turn], item)
	}
	return slices.Concat(turns...)
}

// firstInTurns returns the first n items in the order of [inTurns]. It is quick if the
// items at the start are from different subnets, as they mostly are.
func firstInTurns[T any](items []T, n int, subnetOf func(T) subnet) []T {
	first := items[:min(n, len(items))]
	for i, item := range first {
		if from := subnetOf(item); from.IsValid() && slices.ContainsFunc(first[:i], func(other T) bool { return subnetOf(other) == from }) {
			return inTurns(items, subnetOf)[:len(first)]
		}
	}
	return first
}

// bucketShare returns how many of a bucket's places one of so many subnets may take.
func bucketShare(subnets int) int {
	const least = 2
	subnets = max(subnets, 1)
	return max(least, (bucketSize+subnets-1)/subnets)
}
