// Package p2p is the network under every node: a libp2p host whose streams all
// have deadlines and limits, and on top of it a Kademlia DHT and gossip.
//
// Start at [NewHost], which is all that a committee needs. [Join] adds the DHT,
// gossip and a directory of known peers. Whatever a peer sends is unchecked:
// callers check it, and [Host.Drop] a peer that lied.
package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/multiformats/go-multiaddr"
)

const dialTimeout = 10 * time.Second

// ErrOtherNetwork says that a peer answered, but for another namespace.
var ErrOtherNetwork = errors.New("it belongs to another network")

// Config describes a host.
type Config struct {
	// Namespace starts the name of every protocol, such as "/colonnade/1a2b".
	Namespace string
	// Key is the host's identity. Nil makes a passing one.
	Key crypto.PrivKey
	// Listen holds TCP and QUIC addresses. With none, the host only dials.
	Listen []multiaddr.Multiaddr
	// Announce, if set, is what peers are told to dial in place of Listen.
	Announce []multiaddr.Multiaddr
	// MapPort asks the router, by UPnP or NAT-PMP, to forward a port to each port that
	// the host listens on. It cannot be combined with Announce, Dial or Bind.
	MapPort bool
	// MaxPeers is the number of connections above which the least useful are
	// closed. At twice as many, peers who call are refused. Zero means 512.
	MaxPeers int
	// Dial, if set, opens the host's TCP connections.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Bind, if set, opens the host's TCP listeners. The host then does not use QUIC,
	// whose sockets would bypass both Dial and Bind.
	Bind func(network, address string) (net.Listener, error)
	// Log, if set, hears of dropped peers.
	Log *slog.Logger
}

// Host is a running libp2p host. It is safe for concurrent use.
type Host struct {
	inner       host.Host
	backoff     *swarm.DialBackoff
	identify    identify.IDService
	config      Config
	connections *connections
	namespace   string
	log         *slog.Logger
	gate        *gate
	names       *names
	traffic     *traffic
	refused     refusals

	mu       sync.Mutex
	closed   bool
	running  map[*Stream]context.CancelFunc
	handlers sync.WaitGroup
}

// NewHost starts a host. It fails unless it can listen on every address.
func NewHost(config Config) (*Host, error) {
	if config.MapPort && (len(config.Announce) > 0 || config.Dial != nil || config.Bind != nil) {
		return nil, errors.New("a host that maps its port finds its own address, and uses the machine's own sockets")
	}
	config.MaxPeers = cmp.Or(config.MaxPeers, 512)
	h := &Host{
		config: config, namespace: config.Namespace, log: config.Log,
		gate: newGate(), names: newNames(), traffic: new(traffic), running: map[*Stream]context.CancelFunc{},
	}
	if h.log == nil {
		h.log = slog.New(slog.DiscardHandler)
	}
	h.connections = newConnections(config.Namespace, config.MaxPeers)
	options, err := h.options()
	if err != nil {
		return nil, err
	}
	plain, err := libp2p.New(options...)
	if err != nil {
		return nil, err
	}
	h.inner = watchedHost{plain, h.connections}
	h.backoff = plain.Network().(*swarm.Swarm).Backoff()
	h.identify = plain.(interface{ IDService() identify.IDService }).IDService()
	if _, err := h.Listen(config.Listen...); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// Listen adds to [Config.Listen], and returns all that the host listens on.
func (h *Host) Listen(addresses ...multiaddr.Multiaddr) ([]multiaddr.Multiaddr, error) {
	// One at a time, since libp2p is content if any one of several works.
	for _, address := range addresses {
		if err := h.inner.Network().Listen(address); err != nil {
			cause := strings.Trim(strings.TrimPrefix(err.Error(), "failed to listen on any addresses: "), "[]")
			return nil, fmt.Errorf("cannot listen on %s: %s", address, cause)
		}
	}
	return h.inner.Network().ListenAddresses(), nil
}

func (h *Host) options() ([]libp2p.Option, error) {
	resources, err := resourceManager(h.config.MaxPeers)
	if err != nil {
		return nil, err
	}
	addresses := advertised
	if len(h.config.Announce) > 0 {
		addresses = func([]multiaddr.Multiaddr) []multiaddr.Multiaddr { return h.config.Announce }
	}
	connections, streams := roomForCallers(h.config.MaxPeers)
	options := append(h.commonOptions(&h.connections.wires),
		libp2p.ConnectionManager(h.connections),
		libp2p.ResourceManager(admission{resources, newLastPlaces(connections), newLastPlaces(streams), h.connections.subnetOf, &h.refused}),
		libp2p.ConnectionGater(h.gate),
		libp2p.BandwidthReporter(h.traffic),
		libp2p.AddrsFactory(addresses),
	)
	if h.config.Key != nil {
		options = append(options, libp2p.Identity(h.config.Key))
	}
	if h.config.MapPort {
		options = append(options, libp2p.NATManager(h.newPortMapper))
	}
	return options, nil
}

// commonOptions returns the options that the host shares with the temporary host
// that tests whether a server can be dialled.
func (h *Host) commonOptions(below *wires) []libp2p.Option {
	return []libp2p.Option{
		libp2p.NoListenAddrs,
		transports(h.config, below),
		multiplexer(),
		libp2p.MultiaddrResolver(h.names),
		libp2p.ProtocolVersion(h.namespace),
		libp2p.UserAgent("colonnade"),
		libp2p.SwarmOpts(swarm.WithDialTimeout(dialTimeout), swarm.WithDialTimeoutLocal(dialTimeout)),
		// libp2p's black hole detectors are off. They would take repeated dials to one
		// dead peer as a sign that the network has no UDP or IPv6.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.Ping(false),
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(), // they would go to a registry that all hosts of a process share
	}
}

// Info returns the host's id and the addresses that peers should dial: public ones
// first, then private ones, and loopback only if there is no other.
func (h *Host) Info() peer.AddrInfo {
	return peer.AddrInfo{ID: h.inner.ID(), Addrs: widestFirst(h.inner.Addrs())}
}

// Connect dials a peer, unless it is connected, and learns what it speaks.
func (h *Host) Connect(ctx context.Context, info peer.AddrInfo) error {
	h.names.trust(info.Addrs)
	return h.connect(ctx, info)
}

// connect is Connect for addresses that came from peers.
func (h *Host) connect(ctx context.Context, info peer.AddrInfo) error {
	if err := h.dialNow(ctx, info); err != nil {
		if failed, ok := errors.AsType[*swarm.DialError](err); ok && len(failed.DialErrors) > 0 {
			err = failed.DialErrors[0].Cause
		} else if ok && failed.Cause != nil {
			err = failed.Cause
		}
		return fmt.Errorf("it is unreachable: %w", err)
	}
	if theirs, err := h.inner.Peerstore().Get(info.ID, "ProtocolVersion"); err == nil && theirs != h.namespace {
		_ = h.inner.Network().ClosePeer(info.ID)
		return fmt.Errorf("%w (%.64q, and ours is %q)", ErrOtherNetwork, theirs, h.namespace)
	}
	return nil
}

// dialNow dials without libp2p's backoff, and waits until the peer is identified.
// Callers pace their own retries, and the backoff would keep them from a restarted
// peer for five seconds and more. libp2p's forced dial also skips the backoff, but it
// panics if the host closes meanwhile.
func (h *Host) dialNow(ctx context.Context, info peer.AddrInfo) error {
	h.inner.Peerstore().AddAddrs(info.ID, info.Addrs, peerstore.TempAddrTTL)
	h.backoff.Clear(info.ID)
	c, err := h.inner.Network().DialPeer(ctx, info.ID)
	if err != nil {
		return err
	}
	select {
	case <-h.identify.IdentifyWait(c):
		return nil
	case <-ctx.Done():
		return fmt.Errorf("it did not say what it speaks: %w", ctx.Err())
	}
}

// Peers returns the connected peers.
func (h *Host) Peers() []peer.ID { return h.inner.Network().Peers() }

// Speaks reports whether a peer has said that it serves the named protocol.
func (h *Host) Speaks(id peer.ID, name string) bool {
	found, err := h.inner.Peerstore().FirstSupportedProtocol(id, h.protocolID(name))
	return err == nil && found != ""
}

// Identified reports whether a peer has told the host all the protocols that it
// serves. Until then, [Host.Speaks] knows only those that the host has used with it.
func (h *Host) Identified(id peer.ID) bool {
	_, err := h.inner.Peerstore().Get(id, "ProtocolVersion") // libp2p stores this after the protocols
	return err == nil
}

func (h *Host) protocolID(name string) protocol.ID { return protocol.ID(h.namespace + "/" + name) }

func (h *Host) connected(id peer.ID) bool {
	return h.inner.Network().Connectedness(id) == network.Connected
}

// Drop disconnects a peer that provably lied, and refuses it for ten minutes.
func (h *Host) Drop(id peer.ID, reason error) {
	if h.gate.ban(id) {
		h.log.Warn("dropped a peer", "peer", id, "reason", reason)
	}
	_ = h.inner.Network().ClosePeer(id)
}

// Counters are a host's totals since its start.
type Counters struct {
	BytesSent, BytesReceived int64 // on streams of any protocol
	PeersDropped             int64
	// These count the connections and requests that the host refused, or could not
	// open, because a limit was reached.
	ConnectionsRefused, RequestsRefused int64
	ConnectionsOpened                   int64 // by either side
}

// Counters returns the host's totals.
func (h *Host) Counters() Counters {
	return Counters{h.traffic.sent.Load(), h.traffic.received.Load(), h.gate.bans.Load(), h.refused.connections.Load(), h.refused.requests.Load(), h.connections.opened.Load()}
}

// Close ends all connections and returns when no handler is running.
func (h *Host) Close() error {
	h.mu.Lock()
	h.closed = true
	for _, cancel := range h.running {
		cancel()
	}
	h.mu.Unlock()
	err := h.inner.Close()
	h.handlers.Wait()
	return err
}

// traffic counts bytes. libp2p's own counter keeps a meter for every peer it
// has ever seen, and a goroutine.
type traffic struct {
	metrics.Reporter // never set: only the four methods below are called
	sent, received   atomic.Int64
}

func (t *traffic) LogSentMessage(n int64)                         { t.sent.Add(n) }
func (t *traffic) LogRecvMessage(n int64)                         { t.received.Add(n) }
func (*traffic) LogSentMessageStream(int64, protocol.ID, peer.ID) {}
func (*traffic) LogRecvMessageStream(int64, protocol.ID, peer.ID) {}
