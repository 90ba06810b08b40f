package p2p

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/sim"
)

func TestOneAddressMayConnectAgainAndAgainUpToItsLimit(t *testing.T) {
	simulate(t, func(w world) {
		server, office := w.host(sim.Spec{}, Config{MaxPeers: 256}), sim.Spec{NAT: netip.MustParseAddr("99.0.0.1")}
		script := w.host(office, Config{})
		for i := range 40 {
			if err := w.ask(script, server); err != nil {
				w.Fatalf("connection %d: %v", i, err)
			}
			_ = script.inner.Network().ClosePeer(server.inner.ID())
		}
		for i := range leastPerAddress + 1 {
			if err := w.ask(w.host(office, Config{}), server); (err == nil) != (i < leastPerAddress) {
				w.Fatalf("node %d behind one NAT: %v", i, err)
			}
		}
	})
}

func TestRedialsToADeadPeerShutOutNoOther(t *testing.T) {
	simulate(t, func(w world) {
		h, dead := w.host(at("2600:1::1"), Config{}), w.host(at("2600:2::1"), Config{})
		info := dead.Info()
		_ = dead.Close()
		for range 150 {
			if h.Connect(w.Context(), info) == nil {
				w.Fatal("the dead peer answers")
			}
		}
		for i := range 3 {
			if err := w.ask(h, w.host(at("2600:3::%d", i+1), Config{})); err != nil {
				w.Fatal(err)
			}
		}
	})
}

func TestAHostWithRoomForFewPeersReachesAllAndKeepsFew(t *testing.T) {
	simulate(t, func(w world) {
		const room = 8
		hub := w.server(sim.Spec{})
		servers := w.bystanders(3*room, anywhere, hub)
		for _, isServer := range []bool{false, true} {
			small := w.overlay(w.host(sim.Spec{}, Config{MaxPeers: room}), OverlayConfig{Server: isServer}, hub)
			must(small.Topic("t", func([]byte) (bool, error) { return true, nil }))
			time.Sleep(10 * time.Second)
			for _, server := range servers {
				if err := w.ask(small.host, server.host); err != nil {
					w.Fatal(err)
				}
			}
			w.await("it is within its limit", func() bool { return len(small.host.Peers()) <= room })
		}
	})
}

func TestABurstOfNewConnectionsCostsAHostNoPeerOfItsMesh(t *testing.T) {
	simulate(t, func(w world) {
		const room = 4
		small, inMesh, idle := w.host(sim.Spec{}, Config{MaxPeers: room}), w.host(sim.Spec{}, Config{}), w.host(sim.Spec{}, Config{})
		call := func(hosts ...*Host) {
			for _, other := range hosts {
				if err := w.ask(small, other); err != nil {
					w.Fatal(err)
				}
			}
		}
		call(inMesh, idle)
		small.connections.Protect(inMesh.inner.ID(), meshTag+"t")
		time.Sleep(2 * connectionGrace)
		for range 2 * room {
			call(w.host(sim.Spec{}, Config{}))
		}
		w.await("it is within its limit", func() bool { return len(small.Peers()) <= room })
		if !small.connected(inMesh.inner.ID()) || small.connected(idle.inner.ID()) {
			w.Errorf("it kept the peer of its mesh: %t; the idle one: %t", small.connected(inMesh.inner.ID()), small.connected(idle.inner.ID()))
		}
	})
}

func TestPeersLeaveAFullServerAlone(t *testing.T) {
	simulate(t, func(w world) {
		hub, full := w.server(sim.Spec{}), w.host(sim.Spec{}, Config{MaxPeers: 2})
		w.overlay(full, OverlayConfig{Server: true}, hub)
		for range 4 {
			w.overlay(w.host(sim.Spec{}, Config{}), OverlayConfig{}, hub)
		}
		time.Sleep(3 * time.Minute)
		var calls atomic.Int64
		full.inner.Network().Notify(&network.NotifyBundle{ConnectedF: func(network.Network, network.Conn) { calls.Add(1) }})
		if time.Sleep(2 * time.Minute); calls.Load() > 12 {
			w.Errorf("it had %d new connections in two minutes", calls.Load())
		}
	})
}

func TestTheBudgetHoldsAsManyPeersAsAreAskedFor(t *testing.T) {
	const peers, streamsEach = 10_000, 4
	resources := must(resourceManager(peers))
	defer func() { _ = resources.Close() }()
	for i := range peers {
		id := peer.ID(fmt.Sprint(i))
		c := must(resources.OpenConnection(network.DirInbound, true, multiaddr.StringCast(fmt.Sprintf("/ip4/11.0.%d.%d/tcp/1", i>>8, i&255))))
		if err := c.SetPeer(id); err != nil {
			t.Fatalf("peer %d: %v", i, err)
		}
		for range streamsEach {
			s, err := resources.OpenStream(id, network.DirInbound)
			if err == nil {
				err = s.SetProtocol("/meshsub/1.2.0")
			}
			if err == nil {
				err = must(c.PeerScope().BeginSpan()).ReserveMemory(firstWindow, network.ReservationPriorityAlways)
			}
			if err != nil {
				t.Fatalf("a stream of peer %d: %v", i, err)
			}
		}
	}
}

func TestAPeerFollowsOnlySoManyTopics(t *testing.T) {
	simulate(t, func(w world) {
		hub, greedy := w.server(sim.Spec{}), w.host(sim.Spec{}, Config{})
		gossip, name := must(pubsub.NewFloodSub(w.Context(), greedy.inner)), func(i int) string { return fmt.Sprint(namespace, "/", i) }
		if err := greedy.Connect(w.Context(), hub.host.Info()); err != nil {
			w.Fatal(err)
		}
		for i := range maxTopics + 100 {
			time.Sleep(10 * time.Millisecond) // so that each is a message of its own, within the rate
			must(must(gossip.Join(name(i))).Relay())
		}
		time.Sleep(time.Second)
		followed := 0
		for i := range maxTopics + 100 {
			followed += len(hub.gossip.ListPeers(name(i)))
		}
		if followed != maxTopics {
			w.Errorf("it follows %d", followed)
		}
	})
}

func TestLookupsStopWaitingForADeadServer(t *testing.T) {
	simulate(t, func(w world) {
		hub := w.server(sim.Spec{})
		servers := w.bystanders(4, anywhere, hub)
		time.Sleep(5 * time.Second)
		early := w.overlay(w.host(sim.Spec{}, Config{}), OverlayConfig{}, hub)
		time.Sleep(5 * time.Second)
		w.Partition(w.machines[servers[0].host].Name)
		late := w.overlay(w.host(sim.Spec{}, Config{}), OverlayConfig{}, hub)
		time.Sleep(time.Second)
		for _, client := range []*Overlay{early, late} { // one is connected to it, and one only hears of it
			client.walk(w.Context(), []byte("first"), lookupTimeout)
			began := time.Now()
			if client.walk(w.Context(), []byte("second"), lookupTimeout); time.Since(began) > queryPatience/2 || client.dht.RoutingTable().Find(servers[0].id()) != "" {
				w.Errorf("the second lookup took %s, or the server is still in the table", time.Since(began))
			}
		}
		w.Heal()
		w.await("it is back in the table", func() bool { return early.dht.RoutingTable().Find(servers[0].id()) != "" })
	})
}
