package p2p

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/convert"
)

// A server that has only ever called the host may be behind a NAT. So the host calls
// it back before it relies on it, or names it to others. A server asks on
// reachProtocol what its peers found. libp2p's AutoNAT would not do: it informs only
// the server itself, and only about public addresses.
const (
	reachProtocol = "reach/1"
	// A server that asks gets the result of the last callback, if that is newer than
	// findingMemory. If it does not ask, the host calls back again after
	// recheckUnreached or recheckReached.
	findingMemory     = 15 * time.Second
	recheckUnreached  = 2 * time.Minute
	recheckReached    = 30 * time.Minute
	callbacksAtOnce   = 64 // a quarter of them to one subnet
	witnessesToAsk    = 3
	askAgainUnreached = 30 * time.Second
	askAgainReached   = 10 * time.Minute
)

var reachLimits = Limits{Timeout: 3 * dialTimeout, Streams: 64, StreamsPerPeer: 1, RequestsPerSecond: 1, BytesPerSecond: 1 << 10}

// dialAsStranger dials a peer from a temporary host with a new identity, and returns
// the address that answered. The dial has its own sockets, so it cannot get through
// a NAT by the hole that an existing connection has opened.
func (h *Host) dialAsStranger(ctx context.Context, info peer.AddrInfo) (_ multiaddr.Multiaddr, err error) {
	stranger, err := libp2p.New(append(h.commonOptions(new(wires)), libp2p.ResourceManager(new(network.NullResourceManager)),
		libp2p.ConnectionManager(new(connmgr.NullConnMgr)), libp2p.DisableIdentifyAddressDiscovery())...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = stranger.Close() }()
	stranger.Peerstore().AddAddrs(info.ID, info.Addrs, peerstore.TempAddrTTL)
	c, err := stranger.Network().DialPeer(ctx, info.ID)
	if err != nil {
		return nil, err
	}
	return c.RemoteMultiaddr(), nil
}

// callBack finds out whether a server can be dialled, unless that has just been done.
func (o *Overlay) callBack(id peer.ID) {
	_, _, _ = o.callbacks.Do(string(id), func() (any, error) {
		s := o.directory.get(id)
		if s.at == nil || time.Since(s.checked) < findingMemory {
			return nil, nil
		}
		waiting, cancel := context.WithTimeout(o.life, recheckUnreached)
		defer cancel()
		release, err := o.callbackSlots.takeFor(waiting, s.atSubnet.String())
		if err != nil {
			return nil, nil
		}
		defer release()
		at, err := o.host.dialAsStranger(o.life, s.AddrInfo)
		now := o.directory.update(id, func(known *server) {
			if known.dialable = err == nil; known.dialable {
				known.locate(at)
			}
			if sameAddresses(known.Addrs, s.Addrs) {
				known.checked = time.Now()
			}
		})
		if now.dialable {
			o.route(id)
			o.arrivals.Notify()
		} else {
			o.dht.RoutingTable().RemovePeer(id)
		}
		return nil, nil
	})
}

// considerCallBack starts a callback to a connected server, if one is due.
func (o *Overlay) considerCallBack(id peer.ID) {
	due := false
	o.directory.update(id, func(s *server) {
		after := recheckUnreached
		if s.dialable {
			after = recheckReached
		}
		if due = o.config.Server && s.inbound && !s.checking && time.Since(s.checked) > after; due {
			s.checking = true
		}
	})
	if due {
		go func() {
			o.callBack(id)
			o.directory.update(id, func(s *server) { s.checking = false })
		}()
	}
}

// tellReach answers a server's empty request with whether it can be dialled.
func (o *Overlay) tellReach(_ context.Context, s *Stream) error {
	if err := s.Receive(new(wrapperspb.BoolValue), 16); err != nil {
		return err
	}
	o.met(s.Peer())
	o.callBack(s.Peer())
	found := o.directory.get(s.Peer())
	if time.Since(found.checked) > findingMemory+dialTimeout {
		return errors.New("there is no finding")
	}
	return s.Send(wrapperspb.Bool(found.dialable))
}

// Unreachable returns an error if the host is a server, and none of the peers that
// last tried could dial it. The error says what was tried.
func (o *Overlay) Unreachable() error {
	if finding := o.unreachable.Load(); finding != nil {
		return *finding
	}
	return nil
}

// keepAskingReach keeps [Overlay.Unreachable] current.
func (o *Overlay) keepAskingReach(ctx context.Context) {
	var due time.Time
	var tried []multiaddr.Multiaddr
	for broadcast.Wait(ctx, time.Second, nil) {
		addresses := o.host.Info().Addrs
		if time.Now().Before(due) && sameAddresses(addresses, tried) {
			continue
		}
		witnesses := o.witnesses()
		if len(witnesses) == 0 {
			continue
		}
		tried, due = addresses, time.Now().Add(askAgainUnreached)
		switch answered, reached := o.askReach(ctx, witnesses); {
		case reached:
			o.unreachable.Store(nil)
			due = time.Now().Add(askAgainReached)
		case answered && sameAddresses(addresses, o.host.Info().Addrs):
			texts := convert.Each(addresses, multiaddr.Multiaddr.String)
			o.unreachable.Store(new(fmt.Errorf("its peers cannot dial it at %s", strings.Join(texts, " or "))))
		}
	}
}

// witnesses returns a few connected servers to ask whether the host can be dialled.
// It prefers public ones, since a server on the same LAN can tell nothing about the
// router.
func (o *Overlay) witnesses() []*server {
	servers := o.directory.list(func(s *server) bool {
		return s.offers(reachProtocol) && scopeOf(s.at) != thisMachine && o.host.connected(s.ID)
	})
	if slices.ContainsFunc(servers, func(s *server) bool { return scopeOf(s.at) == everywhere }) {
		servers = slices.DeleteFunc(servers, func(s *server) bool { return scopeOf(s.at) != everywhere })
	}
	servers = inTurns(servers, (*server).subnet)
	return servers[:min(len(servers), witnessesToAsk)]
}

func (o *Overlay) askReach(ctx context.Context, witnesses []*server) (answered, reached bool) {
	ctx, cancel := context.WithTimeout(ctx, reachLimits.Timeout)
	defer cancel()
	answers, failures := make([]wrapperspb.BoolValue, len(witnesses)), make([]error, len(witnesses))
	var asking sync.WaitGroup
	for i, witness := range witnesses {
		asking.Go(func() {
			failures[i] = o.host.Call(ctx, witness.ID, reachProtocol, func(s *Stream) error {
				if err := s.Send(new(wrapperspb.BoolValue)); err != nil {
					return err
				}
				return s.Receive(&answers[i], 16)
			})
		})
	}
	asking.Wait()
	for i, err := range failures {
		answered, reached = answered || err == nil, reached || err == nil && answers[i].Value
	}
	return answered, reached
}

func sameAddresses(a, b []multiaddr.Multiaddr) bool {
	return len(a) == len(b) && !slices.ContainsFunc(a, func(address multiaddr.Multiaddr) bool { return !slices.ContainsFunc(b, address.Equal) })
}
