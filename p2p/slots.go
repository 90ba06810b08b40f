package p2p

import (
	"context"
	"net"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// slots bounds the streams of a protocol that are being worked on. Identities
// are free and addresses are not, so one address gets a quarter at most.
type slots struct {
	all       chan struct{}
	share     int
	byAddress *table[string, chan struct{}]
}

func newSlots(limits Limits) slots {
	return slots{make(chan struct{}, limits.Streams), max(limits.StreamsPerPeer, limits.Streams/4), newTable[string, chan struct{}]()}
}

// take waits for a slot.
func (s slots) take(ctx context.Context, from multiaddr.Multiaddr) (release func(), err error) {
	ip, _ := manet.ToIP(from) // TCP and QUIC always have one
	if ip.To4() == nil {
		ip = ip.Mask(net.CIDRMask(addressBits6, 8*net.IPv6len))
	}
	return s.takeFor(ctx, ip.String())
}

// takeFor waits for a slot. All callers with the same name draw on one share.
func (s slots) takeFor(ctx context.Context, name string) (release func(), err error) {
	own := s.byAddress.update(name, func(known chan struct{}) chan struct{} {
		if known == nil {
			return make(chan struct{}, s.share)
		}
		return known
	})
	select {
	case own <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	select {
	case s.all <- struct{}{}:
		return func() { <-s.all; <-own }, nil
	case <-ctx.Done():
		<-own
		return nil, ctx.Err()
	}
}
