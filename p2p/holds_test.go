package p2p

import (
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim"
)

func TestHoldsAreBoundedAndDisplaceOnlyIdleConnections(t *testing.T) {
	const maxPeers, kept, room = 6, 3, 9
	simulate(t, func(w world) {
		hub := w.server(sim.Spec{})
		servers := w.bystanders(19, anywhere, hub)
		w.await("the hub can route to all", func() bool { return hub.dht.RoutingTable().Size() == len(servers) })
		client := w.overlay(w.host(sim.Spec{}, Config{MaxPeers: maxPeers}), OverlayConfig{}, hub)
		ids := func(overlays []*Overlay) []peer.ID { return convert.Each(overlays, (*Overlay).id) }
		time.Sleep(holdTime) // for its first searches

		client.Hold("a", ids(servers[:4]))
		w.await("it connects to the held servers", func() bool { return among(client.host.Peers(), servers[:4]) == 4 })
		client.Hold("a", ids(servers[4:11]))
		client.Hold("b", ids(servers[11:18]))
		held, inUse := slices.Concat(servers[4:9], servers[11:15]), servers[18]
		w.await("it connects to the start of each list", func() bool { return among(client.host.Peers(), held) == room })
		var opened int64
		for round := range 12 {
			if err := w.ask(client.host, inUse.host); err != nil {
				w.Fatal(err)
			} else if round == 0 {
				opened = inUse.host.Counters().ConnectionsOpened
			}
			time.Sleep(idleAfter / 2)
		}
		if inUse.host.Counters().ConnectionsOpened != opened {
			w.Error("the holds have displaced a connection that was in use")
		}
		if peers := client.host.Peers(); among(peers, held) != room || len(peers) > room+kept+1 {
			w.Errorf("it has %d peers, and %d of the held ones", len(peers), among(peers, held))
		}
		if time.Sleep(holdTime); len(client.host.Peers()) > maxPeers {
			w.Errorf("it still has %d peers", len(client.host.Peers()))
		}
	})
}
