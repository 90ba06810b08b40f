package p2p

import (
	"net/netip"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/x/rate"
)

// These replace libp2p's defaults, and docs/protocol.md lists them all.
const (
	// The host keeps this many connections and streams for its own use, however many
	// peers have called.
	dialRoom   = 256
	askingRoom = 2048
	// An address may be a NAT with many nodes behind it.
	leastPerAddress       = 64
	newPerAddress         = 32 // connections a second
	newPerAddressAtOnce   = 256
	addressBits6          = 56 // how much of an IPv6 address counts as one address
	connectionsPerPeer    = 8
	streamsPerPeer        = 1024
	leastStreams          = 4096
	streamsPerConnection  = 8
	firstWindow           = 256 << 10 // which yamux reserves for each stream, but does not allocate
	largestWindow         = 16 << 20
	roomForWindowsToGrow  = 1 << 30
	roomForOnePeersGrowth = 256 << 20

	// An idle connection is pinged at this interval. [liveness] watches those in use.
	keepaliveInterval = 90 * time.Second
	// A frame and its header fill one TLS record.
	frameSize = 16<<10 - 12
	// writeTimeout lets a frame through on a slow link that many connections share.
	writeTimeout = 45 * time.Second
)

func roomForCallers(maxPeers int) (connections, streams int) {
	return 2 * maxPeers, max(leastStreams, 2*maxPeers*streamsPerConnection)
}

func resourceLimits(maxPeers int) rcmgr.ConcreteLimitConfig {
	of := func(connections, streams int, growth int64) rcmgr.ResourceLimits {
		c, s := rcmgr.LimitVal(connections), rcmgr.LimitVal(streams)
		return rcmgr.ResourceLimits{
			Conns: c, ConnsInbound: c, ConnsOutbound: c, FD: c,
			Streams: s, StreamsInbound: s, StreamsOutbound: s,
			Memory: rcmgr.LimitVal64(int64(streams)*firstWindow + growth),
		}
	}
	connections, streams := roomForCallers(maxPeers)
	all := of(connections+dialRoom, streams+askingRoom, roomForWindowsToGrow)
	all.ConnsInbound, all.StreamsInbound = rcmgr.LimitVal(connections), rcmgr.LimitVal(streams)
	// Only the whole host and each peer have limits. libp2p's other scopes have none.
	return rcmgr.PartialLimitConfig{
		System: all, PeerDefault: of(connectionsPerPeer, streamsPerPeer, roomForOnePeersGrowth),
	}.Build(rcmgr.InfiniteLimits)
}

func resourceManager(maxPeers int) (network.ResourceManager, error) {
	perAddress := max(leastPerAddress, maxPeers/4)
	pace := rate.Limit{RPS: newPerAddress, Burst: newPerAddressAtOnce}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(resourceLimits(maxPeers)), rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: perAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: addressBits6, ConnCount: perAddress}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, {Prefix: netip.MustParsePrefix("::1/128")}},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: pace}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: addressBits6, Limit: pace}},
				GracePeriod:      time.Minute,
			},
		}))
}

func multiplexer() libp2p.Option {
	config := *yamux.DefaultTransport
	config.InitialStreamWindowSize, config.MaxStreamWindowSize = firstWindow, largestWindow
	config.KeepAliveInterval, config.ConnectionWriteTimeout = keepaliveInterval, writeTimeout
	config.MaxMessageSize = frameSize
	config.MeasureRTTInterval = 10 * time.Minute // each measurement costs a ping
	return libp2p.Muxer(yamux.ID, &config)
}
