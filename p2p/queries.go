package p2p

import (
	"context"
	"errors"
	"slices"
	"time"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/convert"
)

const (
	// A lookup waits up to queryPatience for a dial or an answer. A server that takes
	// longer is a straggler. Lookups leave it out until it answers, or for
	// stragglerTime.
	queryPatience = 1500 * time.Millisecond
	stragglerTime = 2 * time.Minute
	queryTimeout  = 10 * time.Second
	queryMessage  = 512 << 10 // room for the largest answer that an honest server can give
)

var errStraggler = errors.New("it is slow to answer")

type straggler struct {
	until time.Time
	tried []multiaddr.Multiaddr
}

func (o *Overlay) straggles(id peer.ID) bool { return time.Now().Before(o.stragglers.get(id).until) }

// worthAsking reports whether a lookup should ask a server. A straggler gets another
// chance if the host has never met it, and now hears of another address for it. The
// address that failed may have been a lie.
func (o *Overlay) worthAsking(info peer.AddrInfo) bool {
	if !o.straggles(info.ID) {
		return true
	}
	tried := o.stragglers.get(info.ID).tried
	untried := func(address multiaddr.Multiaddr) bool { return !multiaddr.Contains(tried, address) }
	if o.directory.get(info.ID).protocols != nil || !slices.ContainsFunc(info.Addrs, untried) {
		return false
	}
	o.stragglers.forget(info.ID)
	return true
}

func (o *Overlay) noteStraggler(info peer.AddrInfo, straggles bool) {
	if id := info.ID; straggles {
		o.stragglers.update(id, func(straggler) straggler { return straggler{time.Now().Add(stragglerTime), info.Addrs} })
		o.dht.RoutingTable().RemovePeer(id)
	} else {
		o.stragglers.forget(id)
		o.route(id)
	}
}

// query runs one step of a lookup. The step goes on after the lookup has ended, so
// that the host learns whether the server is a straggler. The DHT itself forgets
// whom it was waiting for, and would wait for a dead server in every lookup.
func (o *Overlay) query(ctx context.Context, id peer.ID, step func(context.Context) error) error {
	if o.straggles(id) {
		return errStraggler
	}
	info, outcome := o.host.inner.Peerstore().PeerInfo(id), make(chan error, 2)
	go func() {
		limited, cancel := context.WithTimeout(o.life, queryTimeout)
		defer cancel()
		ended := make(chan error, 1)
		go func() { ended <- step(limited) }()
		var err error
		select {
		case err = <-ended:
		case <-time.After(queryPatience):
			o.noteStraggler(info, true)
			outcome <- errStraggler
			err = <-ended
		}
		o.noteStraggler(info, err != nil)
		outcome <- err
	}()
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// dhtHost makes the DHT dial as the overlay does.
type dhtHost struct {
	host.Host
	overlay *Overlay
}

func (h dhtHost) Connect(ctx context.Context, info peer.AddrInfo) error {
	return h.overlay.query(ctx, info.ID, func(ctx context.Context) error { return h.overlay.reach(ctx, info.ID) })
}

// messenger sends the DHT's requests, each on a stream of its own.
type messenger struct{ *Overlay }

func (m messenger) SendRequest(ctx context.Context, id peer.ID, request *dhtpb.Message) (*dhtpb.Message, error) {
	answer := new(dhtpb.Message)
	err := m.exchange(ctx, id, func(s *Stream) error {
		if err := s.Send(request); err != nil {
			return err
		}
		if err := s.Receive(answer, queryMessage); err != nil {
			return err
		}
		distance := scopeOf(s.inner.Conn().RemoteMultiaddr())
		answer.CloserPeers, answer.ProviderPeers = m.sift(answer.CloserPeers, distance), m.sift(answer.ProviderPeers, distance)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return answer, nil
}

func (m messenger) SendMessage(ctx context.Context, id peer.ID, message *dhtpb.Message) error {
	return m.exchange(ctx, id, func(s *Stream) error { return s.Send(message) })
}

func (messenger) OnDisconnect(context.Context, peer.ID) {}

func (m messenger) exchange(ctx context.Context, id peer.ID, exchange func(*Stream) error) error {
	if !m.host.connected(id) {
		if err := (dhtHost{overlay: m.Overlay}).Connect(ctx, peer.AddrInfo{ID: id}); err != nil {
			return err
		}
	}
	return m.query(ctx, id, func(ctx context.Context) error { return m.Call(ctx, id, dhtProtocol, exchange) })
}

// sift filters the peers that an answer names. It keeps those that the host knows or
// may dial, and no more from one subnet than a bucket may hold.
func (m messenger) sift(named []*dhtpb.Message_Peer, distance scope) []*dhtpb.Message_Peer {
	subnets := map[*dhtpb.Message_Peer][]subnet{}
	named = slices.DeleteFunc(named, func(p *dhtpb.Message_Peer) bool {
		addresses, known := distinct(m.host.names.heard(distance, p.Addresses())), m.directory.get(peer.ID(p.Id))
		p.Addrs = convert.Each(addresses, multiaddr.Multiaddr.Bytes)
		claimed := convert.Each(addresses, subnetOf)
		if known.dialable {
			claimed = []subnet{known.subnet()}
		}
		slices.SortFunc(claimed, subnet.Compare)
		subnets[p] = slices.DeleteFunc(slices.Compact(claimed), func(from subnet) bool { return !from.IsValid() })
		return len(addresses) == 0 && known.protocols == nil
	})
	// A server that the host has not reached yet can claim addresses in many subnets,
	// to use up their places. So the servers that claim the fewest subnets go first.
	slices.SortStableFunc(named, func(a, b *dhtpb.Message_Peer) int { return len(subnets[a]) - len(subnets[b]) })
	taken, share := map[subnet]int{}, int(m.routes.share.Load())
	return slices.DeleteFunc(named, func(p *dhtpb.Message_Peer) bool {
		if slices.ContainsFunc(subnets[p], func(from subnet) bool { return taken[from] >= share }) {
			return true
		}
		for _, from := range subnets[p] {
			taken[from]++
		}
		return false
	})
}
