package p2p

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/singleflight"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/convert"
)

const (
	dhtProtocol = "kad/1.0.0"
	bucketSize  = 20
	// lookupTimeout cuts off a lookup, which a chain of slow peers could draw out.
	lookupTimeout = 3 * time.Second
	lookupMemory  = 2 * time.Minute
	seekMemory    = 5 * time.Second
	// censusMemory is how long a lookup that met every server stands for all keys.
	censusMemory = 10 * time.Second
	// chatterPerSecond bounds one peer's DHT requests, and its gossip messages.
	chatterPerSecond = 500
)

// OverlayConfig describes a host's place in the network.
type OverlayConfig struct {
	// Server makes the host a DHT server, which others can find and dial.
	Server bool
	// Bootstrap peers are dialled for ever, remembered ones while they answer.
	Bootstrap, Remembered []peer.AddrInfo
	// Provide holds keys under which the host announces itself, and Seek keys
	// whose providers it gets to know.
	Provide, Seek [][]byte
	// Keep says, by protocol, how many of its servers to stay connected to.
	Keep map[string]int
}

// Overlay is a host's DHT, its gossip, and its directory of servers. It is safe
// for concurrent use.
type Overlay struct {
	host      *Host
	config    OverlayConfig
	dht       *dht.IpfsDHT
	gossip    *pubsub.PubSub
	life      context.Context // for work that goes on after the call that began it
	stop      context.CancelFunc
	meetings  event.Subscription
	directory directory
	arrivals  broadcast.Signal

	lookups    singleflight.Group
	lookedUp   *table[string, time.Time]
	lastCensus atomic.Int64 // Unix nanoseconds
	walks      atomic.Int64
	discovered atomic.Bool
	routes     *routeFilter
	stragglers *table[peer.ID, straggler]
	requests   requestGuard

	chart *chart
	holds holds

	callbacks     singleflight.Group
	callbackSlots slots
	unreachable   atomic.Pointer[error]
}

// Join starts an overlay on a host. Register the host's protocols and the
// overlay's topics, and then call [Overlay.Meet] and [Overlay.Run].
func Join(h *Host, config OverlayConfig) (_ *Overlay, err error) {
	o := &Overlay{host: h, config: config, directory: directory{servers: map[peer.ID]*server{}}, lookedUp: newTable[string, time.Time]()}
	o.routes, o.stragglers = newRouteFilter(&o.directory), newTable[peer.ID, straggler]()
	o.requests = newRequestGuard(config.Seek, o.routes)
	o.callbackSlots = newSlots(Limits{Streams: callbacksAtOnce})
	o.chart, o.holds.all = newChart(), map[string]hold{}
	o.life, o.stop = context.WithCancel(context.Background())
	for _, info := range slices.Concat(config.Bootstrap, config.Remembered) {
		if info.ID != h.inner.ID() {
			h.names.trust(info.Addrs)
			named := slices.ContainsFunc(config.Bootstrap, func(b peer.AddrInfo) bool { return b.ID == info.ID })
			o.directory.add(info, func(s *server) { s.bootstrap = named })
		}
	}
	if o.dht, err = dht.New(dhtHost{h.inner, o}, o.dhtOptions()...); err != nil {
		o.stop()
		return nil, err
	}
	if o.meetings, err = h.inner.EventBus().Subscribe([]any{new(event.EvtPeerIdentificationCompleted), new(event.EvtPeerIdentificationFailed), new(event.EvtPeerProtocolsUpdated)}); err != nil {
		o.stop()
		return nil, errors.Join(err, o.dht.Close())
	}
	go o.watchMeetings()
	if o.gossip, err = pubsub.NewGossipSub(o.life, h.inner, o.gossipOptions()...); err != nil {
		return nil, errors.Join(err, o.Close())
	}
	h.Handle(introduceProtocol, introduceLimits, o.introduce)
	if config.Server {
		h.Handle(reachProtocol, reachLimits, o.tellReach)
	}
	for _, id := range h.Peers() { // they dialled before anyone watched
		o.met(id)
	}
	return o, nil
}

func (o *Overlay) dhtOptions() []dht.Option {
	mode := dht.ModeClient
	if o.config.Server {
		mode = dht.ModeServer
	}
	return []dht.Option{
		dht.Mode(mode), dht.ProtocolPrefix(protocol.ID(o.host.namespace)), dht.BucketSize(bucketSize), dht.DisableValues(),
		dht.AddressFilter(distinct), dht.OnRequestHook(o.requests.inspect),
		dht.DisableAutoRefresh(), // Run refreshes, with deadlines
		dht.WithCustomMessageSender(func(host.Host, []protocol.ID) dhtpb.MessageSenderWithDisconnect { return messenger{o} }),
		dht.QueryFilter(func(_ any, info peer.AddrInfo) bool { return o.worthAsking(info) }),
		dht.RoutingTablePeerDiversityFilter(o.routes),
		// [Overlay.route] adds servers to the routing table. This filter passes only
		// those that are in it already, so the DHT neither adds nor removes any by it.
		dht.RoutingTableFilter(func(d any, id peer.ID) bool { return d.(*dht.IpfsDHT).RoutingTable().Find(id) != "" }),
		dht.ProviderManagerOpts(records.ProvideValidity(recordLifetime), records.ProviderAddrTTL(recordLifetime), records.CleanupInterval(recordLifetime/4)),
	}
}

// Close stops the overlay. Close it before its host.
func (o *Overlay) Close() error {
	o.stop()
	return errors.Join(o.meetings.Close(), o.dht.Close())
}

func (o *Overlay) watchMeetings() {
	for meeting := range o.meetings.Out() {
		switch e := meeting.(type) {
		case event.EvtPeerIdentificationCompleted:
			o.stragglers.forget(e.Peer)
			o.met(e.Peer)
		case event.EvtPeerIdentificationFailed:
			// libp2p tries identify only once for each connection, for 5 s. Without it the
			// peer gets no gossip and no route, so the host closes the connection to get a
			// new one.
			if !o.host.Identified(e.Peer) {
				go func() { _ = o.host.inner.Network().ClosePeer(e.Peer) }()
			}
		case event.EvtPeerProtocolsUpdated:
			o.met(e.Peer)
		}
	}
}

// met notes what a connected peer has said of itself.
func (o *Overlay) met(id peer.ID) {
	spoken, _ := o.host.inner.Peerstore().GetProtocols(id) // none is as good as an error
	var ours []string
	for _, full := range spoken {
		if name, ok := strings.CutPrefix(string(full), o.host.namespace+"/"); ok && len(ours) < maxProtocols {
			ours = append(ours, name)
		}
	}
	open := o.host.inner.Network().ConnsToPeer(id)
	if len(ours) == 0 || len(open) == 0 {
		return
	}
	c := open[len(open)-1]
	reached := func(s *server) { s.protocols, s.failures = ours, 0; s.connectedBy(c) }
	if slices.Contains(ours, dhtProtocol) {
		o.directory.add(peer.AddrInfo{ID: id, Addrs: o.usableAddresses(c)}, reached)
		o.route(id)
		o.considerCallBack(id)
	} else {
		o.directory.update(id, reached)
	}
	o.arrivals.Notify()
}

// usableAddresses returns the addresses of a peer that the host may dial. It forgets
// the others, such as a private address of a peer on the internet.
func (o *Overlay) usableAddresses(c network.Conn) (usable []multiaddr.Multiaddr) {
	book, distance := o.host.inner.Peerstore(), scopeOf(c.RemoteMultiaddr())
	for _, address := range book.Addrs(c.RemotePeer()) {
		if scopeOf(address) >= distance {
			usable = append(usable, address)
		} else {
			book.SetAddr(c.RemotePeer(), address, 0)
		}
	}
	slices.SortFunc(usable, multiaddr.Multiaddr.Compare)
	return widestFirst(o.host.names.heard(distance, usable))
}

// dial connects to a peer, and notes the outcome in the directory. The dial goes on
// even if ctx ends first. Callers soon turn to another peer, so the host would
// otherwise never learn that this one is dead.
func (o *Overlay) dial(ctx context.Context, info peer.AddrInfo) error {
	outcome := make(chan error, 1)
	go func() {
		began := time.Now()
		err := o.host.connect(o.life, info)
		if err == nil {
			o.met(info.ID)
		} else {
			o.directory.update(info.ID, func(s *server) { s.missed(began) })
			o.dht.RoutingTable().RemovePeer(info.ID)
		}
		outcome <- err
	}()
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return fmt.Errorf("it is unreachable: %w", ctx.Err())
	}
}

// reach makes sure of a connection to a peer.
func (o *Overlay) reach(ctx context.Context, id peer.ID) error {
	if o.host.connected(id) {
		return nil
	}
	return o.dial(ctx, o.directory.get(id).AddrInfo)
}

// Call is [Host.Call] for a peer that is connected or in the directory.
func (o *Overlay) Call(ctx context.Context, id peer.ID, name string, exchange func(*Stream) error) error {
	if err := o.reach(ctx, id); err != nil {
		return err
	}
	return o.host.Call(ctx, id, name, exchange)
}

// Arrival returns a channel that is closed when the next peer appears.
func (o *Overlay) Arrival() <-chan struct{} { return o.arrivals.Next() }

// Discovered reports whether the overlay has looked around since it was last
// alone, so that what it does not know of probably is not there.
func (o *Overlay) Discovered() bool { return o.discovered.Load() }

// Peers returns the connected peers of this network, servers or not.
func (o *Overlay) Peers() []peer.ID {
	return slices.DeleteFunc(o.host.Peers(), func(id peer.ID) bool { return !o.host.Speaks(id, introduceProtocol) })
}

// Bootstrap returns the bootstrap peers, but for the host itself.
func (o *Overlay) Bootstrap() (ids []peer.ID) {
	for _, s := range o.directory.list(func(s *server) bool { return s.bootstrap }) {
		ids = append(ids, s.ID)
	}
	return ids
}

// IsServer reports whether a connected peer is a DHT server.
func (o *Overlay) IsServer(id peer.ID) bool { return o.host.Speaks(id, dhtProtocol) }

func (o *Overlay) usable(s *server, protocol string) bool {
	return s.failures == 0 && s.offers(protocol) && o.host.gate.admits(s.ID)
}

// Servers returns the known servers of a protocol that were up when last heard
// of: first the connected ones, among which bootstrap peers come first and
// doubted ones last. Otherwise the order is random, with subnets taking turns.
func (o *Overlay) Servers(protocol string) (connected, others []peer.ID) {
	var ranks [3][]*server
	var absent []*server
	for _, s := range o.directory.list(func(s *server) bool { return o.usable(s, protocol) }) {
		switch {
		case !o.host.connected(s.ID):
			if s.dialable {
				absent = append(absent, s)
			}
		case s.bootstrap:
			ranks[0] = append(ranks[0], s)
		case time.Now().After(s.doubtedUntil):
			ranks[1] = append(ranks[1], s)
		default:
			ranks[2] = append(ranks[2], s)
		}
	}
	ids := func(servers []*server) []peer.ID {
		return convert.Each(inTurns(servers, (*server).subnet), func(s *server) peer.ID { return s.ID })
	}
	return ids(slices.Concat(ranks[:]...)), ids(absent)
}

// Doubt says that a server is of no use just now, though it told no lie. For a
// minute it does not count among those to keep, so another is dialled.
func (o *Overlay) Doubt(id peer.ID) {
	o.directory.update(id, func(s *server) { s.doubtedUntil = time.Now().Add(doubtTime) })
}

// Closest returns n known servers of a protocol that can be dialled and are near a
// key. It takes the nearest of each subnet, nearest first, then the second nearest
// of each, and so on. It never returns the host itself.
func (o *Overlay) Closest(key []byte, protocol string, n int) []peer.ID {
	found := o.directory.around(kbucket.ConvertKey(string(key)), func(s *server) bool { return s.dialable && o.usable(s, protocol) })
	return convert.Each(firstInTurns(found, n, neighbour.subnet), func(n neighbour) peer.ID { return n.id })
}

// Near reports whether the host is among the n servers that a peer would choose for
// a key. It allows for both ways of choosing: that of [Overlay.Closest], and that of
// the first release, which ignores subnets. Only connected servers count, since the
// rest may be gone.
func (o *Overlay) Near(key []byte, protocol string, n int) bool {
	target, info := kbucket.ConvertKey(string(key)), o.host.Info()
	self := neighbour{id: info.ID, apart: distance(kbucket.ConvertPeerID(info.ID), target)}
	if len(info.Addrs) > 0 {
		self.from = subnetOf(info.Addrs[0])
	}
	found := o.directory.around(target, func(s *server) bool { return s.dialable && s.offers(protocol) && o.host.connected(s.ID) }, self)
	return slices.Index(found, self) < n || slices.Contains(firstInTurns(found, n, neighbour.subnet), self)
}

// Known returns servers worth remembering for the next start.
func (o *Overlay) Known() (known []peer.AddrInfo) {
	const most = 64
	servers := o.directory.list(func(s *server) bool {
		return s.protocols == nil || s.offers(dhtProtocol) && (s.dialable || s.checked.IsZero())
	})
	slices.SortStableFunc(servers, func(a, b *server) int { return a.failures - b.failures })
	for _, s := range inTurns(servers, (*server).subnet) {
		// A bootstrap peer that never answered may be a slip of the keyboard.
		if len(known) < most && (s.protocols != nil || !s.bootstrap || slices.ContainsFunc(o.config.Remembered, func(r peer.AddrInfo) bool { return r.ID == s.ID })) {
			known = append(known, s.AddrInfo)
		}
	}
	return known
}
