package p2p

import (
	"bytes"
	"context"
	"slices"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/convert"
)

// largestRequest is enough for a key and the sender's addresses, which is all that a
// request to the DHT holds. The DHT itself would allocate up to 4 MiB because a
// length prefix says so.
const (
	largestRequest = 16 << 10
	// A producer looks up all the groups of a block at once.
	requestsPerPeer = 256
)

// requestGuard stands between the DHT and the peers that ask it.
type requestGuard struct {
	chatter   allowances
	providers *providerPlaces
	routes    *routeFilter
}

func newRequestGuard(sought [][]byte, routes *routeFilter) requestGuard {
	return requestGuard{newAllowances(Limits{RequestsPerSecond: chatterPerSecond}), newProviderPlaces(sought), routes}
}

func (h dhtHost) SetStreamHandler(name protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(name, func(s network.Stream) {
		streams := &h.overlay.requests.chatter.of(s.Conn().RemotePeer()).streams
		defer streams.Add(-1)
		if streams.Add(1) > requestsPerPeer {
			_ = s.ResetWithError(network.StreamRateLimited)
			return
		}
		handler(&smallRequests{Stream: s, messages: msgio.NewVarintReaderSize(s, largestRequest)})
	})
}

// inspect sees each request before the DHT does. It removes any announcement of a
// provider that the host should not store.
func (g requestGuard) inspect(_ context.Context, s network.Stream, request *dhtpb.Message) {
	id, from := s.Conn().RemotePeer(), s.Conn().RemoteMultiaddr()
	announced := request.ProviderPeers
	request.ProviderPeers = nil
	if !g.chatter.of(id).requests.Allow() {
		_ = s.ResetWithError(network.StreamRateLimited)
		return
	}
	own := slices.IndexFunc(announced, func(p *dhtpb.Message_Peer) bool { return peer.ID(p.Id) == id })
	if request.Type != dhtpb.Message_ADD_PROVIDER || own < 0 || len(request.Key) > longestKey {
		return
	}
	addresses := distinct(within(scopeOf(from), announced[own].Addresses()))
	if len(addresses) > 0 && g.providers.admit(string(request.Key), id, subnetOf(from), int(g.routes.share.Load())) {
		request.ProviderPeers = []*dhtpb.Message_Peer{{Id: []byte(id), Addrs: convert.Each(addresses, multiaddr.Multiaddr.Bytes)}}
	}
}

// longestKey is the DHT's own limit for the key of a provider record.
const longestKey = 80

// smallRequests passes on a message only once all of it has come, within the limit.
type smallRequests struct {
	network.Stream
	messages msgio.Reader
	pending  bytes.Buffer
}

func (s *smallRequests) Read(p []byte) (int, error) {
	if s.pending.Len() == 0 {
		message, err := s.messages.ReadMsg()
		defer s.messages.ReleaseMsg(message)
		if err != nil {
			return 0, err
		}
		_ = msgio.NewVarintWriter(&s.pending).WriteMsg(message) // a buffer never fails
	}
	return s.pending.Read(p)
}
