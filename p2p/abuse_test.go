package p2p

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-msgio"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim"
)

func (w world) connected(spec sim.Spec, to *Host) *Host {
	w.Helper()
	h := w.host(spec, Config{})
	if err := h.Connect(w.Context(), to.Info()); err != nil {
		w.Fatal(err)
	}
	return h
}

func naming(id peer.ID, texts ...string) *dhtpb.Message_Peer {
	return &dhtpb.Message_Peer{Id: []byte(id), Addrs: convert.Each(addresses(texts...), multiaddr.Multiaddr.Bytes)}
}

func TestSilentSocketsFromOneSubnetLeaveRoomForOthers(t *testing.T) {
	simulate(t, func(w world) {
		server := w.host(sim.Spec{}, Config{MaxPeers: 16})
		for i := range 40 {
			socket := must(w.Add(fmt.Sprint("crowd-", i), at("66.6.0.%d", i+1)).Dial(w.Context(), "tcp", w.machines[server].IP.String()+":7600"))
			defer func() { _ = socket.Close() }()
		}
		if err := w.ask(w.host(at("50.0.0.1"), Config{}), server); err != nil || server.Counters().ConnectionsRefused == 0 {
			w.Errorf("another subnet's call: %v; %d were refused", err, server.Counters().ConnectionsRefused)
		}
	})
}

func TestIdleStreamsFromOneSubnetLeaveRoomForOthers(t *testing.T) {
	simulate(t, func(w world) {
		server, other := w.host(sim.Spec{}, Config{MaxPeers: 16}), w.host(at("50.0.0.1"), Config{})
		for i := range leastStreams/900 + 1 {
			crowd := w.connected(at("66.6.0.%d", i+1), server)
			for range 900 {
				must(crowd.inner.Network().NewStream(w.Context(), server.inner.ID()))
			}
		}
		time.Sleep(time.Second)
		if in, out := w.ask(other, server), w.ask(server, other); in != nil || out != nil || server.Counters().RequestsRefused == 0 {
			w.Errorf("being asked: %v; asking: %v; %d were refused", in, out, server.Counters().RequestsRefused)
		}
	})
}

func TestALongRequestToTheDHTIsRefusedAtItsPrefix(t *testing.T) {
	simulate(t, func(w world) {
		hub := w.server(sim.Spec{})
		s := must(w.connected(sim.Spec{}, hub.host).inner.NewStream(w.Context(), hub.id(), hub.host.protocolID(dhtProtocol)))
		must(s.Write(binary.AppendUvarint(nil, largestRequest+1)))
		began := time.Now()
		if _, err := io.ReadAll(s); err == nil || time.Since(began) > 10*time.Second {
			w.Errorf("the stream ended after %s with %v", time.Since(began), err)
		}
	})
}

func TestACrowdOfProvidersHidesNoOther(t *testing.T) {
	simulate(t, func(w world) {
		key := []byte("holders")
		hub := w.overlay(w.host(sim.Spec{}, Config{}), OverlayConfig{Server: true, Seek: [][]byte{key}})
		bulky := []string{"/ip4/127.0.0.1/tcp/22"}
		for i := range 30 {
			bulky = append(bulky, fmt.Sprintf("/dns4/%s.example/tcp/%d", strings.Repeat("a", 240), i))
		}
		for i := range providersPerKey + 1 {
			crowd := w.connected(at("66.6.0.%d", i+1), hub.host)
			_ = crowd.Call(w.Context(), hub.id(), dhtProtocol, func(s *Stream) error { // most are refused
				return s.Send(&dhtpb.Message{Type: dhtpb.Message_ADD_PROVIDER, Key: contentID(key).Hash(), ProviderPeers: []*dhtpb.Message_Peer{naming(crowd.inner.ID(), bulky...)}})
			})
		}
		honest := w.overlay(w.host(at("50.0.0.1"), Config{}), OverlayConfig{Server: true, Provide: [][]byte{key}}, hub)
		time.Sleep(10 * time.Second)
		providers := must(hub.dht.ProviderStore().GetProviders(w.Context(), contentID(key).Hash()))
		if len(providers) != bucketSize+1 || !slices.ContainsFunc(providers, func(p peer.AddrInfo) bool { return p.ID == honest.id() }) {
			w.Errorf("the honest provider is not one of %d", len(providers))
		}
		for _, p := range providers {
			if len(p.Addrs) > maxAddresses+1 || len(within(everywhere, p.Addrs)) != len(p.Addrs) {
				w.Fatalf("it keeps %d addresses, or some that are not public", len(p.Addrs))
			}
		}
	})
}

func TestInventedKeysTakeNoPlaceOfASoughtOne(t *testing.T) {
	simulate(t, func(w world) {
		places, admitted := newProviderPlaces([][]byte{[]byte("ours")}), 0
		flood := func(subnets int) {
			for i := range subnets * 2 * foreignRecordsPerSubnet {
				if places.admit(fmt.Sprint(admitted), "crowd", netip.MustParsePrefix(fmt.Sprintf("66.%d.0.0/16", i%subnets)), 2) {
					admitted++
				}
			}
		}
		if flood(1); admitted != foreignRecordsPerSubnet {
			w.Errorf("one subnet got %d records", admitted)
		}
		if flood(20); admitted != foreignRecords || !places.admit(string(contentID([]byte("ours")).Hash()), "holder", subnet{}, 2) {
			w.Errorf("many subnets got %d records, or a sought key none", admitted)
		}
		time.Sleep(recordLifetime + time.Second)
		if flood(20); admitted != 2*foreignRecords {
			w.Errorf("expired records made room for %d", admitted-foreignRecords)
		}
	})
}

func TestGossipPassesOnNoPadding(t *testing.T) {
	simulate(t, func(w world) {
		hub := w.server(sim.Spec{})
		listener := w.overlay(w.host(sim.Spec{}, Config{}), OverlayConfig{}, hub)
		var heard atomic.Bool
		must(hub.Topic("news", func([]byte) (bool, error) { return true, nil }))
		must(listener.Topic("news", func([]byte) (bool, error) { heard.Store(true); return true, nil }))
		time.Sleep(5 * time.Second)

		const padding = 200 << 10
		message := &pubsubpb.Message{Data: []byte("true"), Topic: new(namespace + "/news")}
		message.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 99, protowire.BytesType), make([]byte, padding)))
		s := must(w.connected(sim.Spec{}, hub.host).inner.NewStream(w.Context(), hub.id(), "/meshsub/1.1.0"))
		if err := msgio.NewVarintWriter(s).WriteMsg(must(proto.Marshal(&pubsubpb.RPC{Publish: []*pubsubpb.Message{message}}))); err != nil {
			w.Fatal(err)
		}
		w.await("the message is relayed", heard.Load)
		if received := listener.host.Counters().BytesReceived; received > padding/2 {
			w.Errorf("the listener received %d bytes", received)
		}
	})
}

func TestAPeerThatWasNotIdentifiedInTimeIsDialledAgain(t *testing.T) {
	simulate(t, func(w world) {
		hub := w.server(sim.Spec{})
		var stalled atomic.Bool
		stallOnce(hub.host, &stalled)
		client := w.overlay(w.host(sim.Spec{}, Config{}), OverlayConfig{}, hub)
		w.await("it joins", client.Discovered)
		if !stalled.Load() {
			w.Error("nothing stalled")
		}
	})
}

func TestANameLeadsNoNearerThanWhoeverGaveIt(t *testing.T) {
	leads := map[string][]net.IPAddr{"a.example": {{IP: net.ParseIP("127.0.0.1")}, {IP: net.ParseIP("10.0.0.1")}, {IP: net.ParseIP("50.0.0.1")}}}
	n, named := newNames(), addresses("/dns4/a.example/tcp/22")
	n.dns = swarm.ResolverFromMaDNS{Resolver: must(madns.NewResolver(madns.WithDefaultResolver(&madns.MockResolver{IP: leads})))}
	for i, learn := range []func(){
		func() { n.heard(everywhere, named) },
		func() { n.heard(thisSite, named); n.heard(everywhere, named) },
		func() { n.trust(named) },
	} {
		learn()
		if found := must(n.ResolveDNSComponent(t.Context(), named[0], 10)); len(found) != i+1 {
			t.Errorf("step %d leads to %v", i, found)
		}
	}
}

func TestClaimedAddressesPushNobodyOutOfAnAnswer(t *testing.T) {
	simulate(t, func(w world) {
		o := must(Join(w.host(sim.Spec{}, Config{}), OverlayConfig{}))
		defer func() { _ = o.Close() }()
		o.routes.share.Store(2)
		kept := messenger{o}.sift([]*dhtpb.Message_Peer{
			naming("liar 1", "/ip4/66.6.0.1/tcp/1", "/ip4/50.0.0.1/tcp/1"), naming("liar 2", "/ip4/66.6.0.2/tcp/1", "/ip4/50.0.0.2/tcp/1"),
			naming("honest", "/ip4/50.0.0.3/tcp/1"),
		}, everywhere)
		if len(kept) != 2 || string(kept[0].Id) != "honest" {
			w.Errorf("it keeps %v", kept)
		}
	})
}

func TestAFalseAddressKeepsNoServerOutOfLookups(t *testing.T) {
	simulate(t, func(w world) {
		hub := w.server(sim.Spec{})
		victim := w.bystanders(1, anywhere, hub)[0]
		client := must(Join(w.host(sim.Spec{}, Config{}), OverlayConfig{}))
		defer func() { _ = client.Close() }()
		lie := peer.AddrInfo{ID: victim.id(), Addrs: addresses("/ip4/66.6.0.1/tcp/1")}
		client.host.inner.Peerstore().AddAddrs(lie.ID, lie.Addrs, time.Minute)
		if (dhtHost{overlay: client}).Connect(w.Context(), lie) == nil || client.worthAsking(lie) {
			w.Fatal("the false address worked, or would be tried again")
		}
		time.Sleep(15 * time.Second)
		if err := client.dial(w.Context(), hub.host.Info()); err != nil {
			w.Fatal(err)
		}
		if client.walk(w.Context(), []byte("key"), lookupTimeout); !client.host.connected(victim.id()) {
			w.Error("the lookup left the server out")
		}
	})
}

// stallOnce makes a host leave its first caller's identify unanswered.
func stallOnce(h *Host, stalled *atomic.Bool) {
	mux := h.inner.Mux()
	h.inner.Network().SetStreamHandler(func(s network.Stream) {
		name, handle, err := mux.Negotiate(s)
		switch {
		case err != nil || s.SetProtocol(name) != nil:
			_ = s.Reset()
		case name == identify.ID && !stalled.Swap(true):
			time.Sleep(6 * time.Second)
			_ = s.Reset()
		default:
			_ = handle(name, s)
		}
	})
}
