package p2p

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim"
)

func crowded(i int) sim.Spec { return at("66.6.%d.1", i) }

func TestOneSubnetTakesOneTurn(t *testing.T) {
	simulate(t, func(w world) {
		hub := w.server(sim.Spec{})
		crowd := w.bystanders(16, crowded, hub)
		time.Sleep(5 * time.Second) // it is there first
		others := append(w.bystanders(9, anywhere, hub), hub)
		time.Sleep(10 * time.Second)
		client := w.overlay(w.host(sim.Spec{}, Config{MaxPeers: 8}), OverlayConfig{Keep: map[string]int{"echo/1": 4}}, crowd[0])
		time.Sleep(10 * time.Second)

		for i := range 20 {
			key := fmt.Append(nil, i)
			chosen := hub.Closest(key, "echo/1", 6)
			if among(chosen, crowd) > 1 {
				w.Errorf("the crowd has %d of 6 places", among(chosen, crowd))
			}
			for _, o := range others {
				if slices.Contains(chosen[:3], o.id()) && !o.Near(key, "echo/1", 6) {
					w.Error("a server that was chosen does not think itself near")
				}
			}
		}
		buckets := map[int]int{}
		for _, o := range crowd {
			if bucket := kbucket.CommonPrefixLen(kbucket.ConvertPeerID(hub.id()), kbucket.ConvertPeerID(o.id())); hub.dht.RoutingTable().Find(o.id()) != "" {
				if buckets[bucket]++; buckets[bucket] > 2 {
					w.Errorf("the crowd has %d places in bucket %d", buckets[bucket], bucket)
				}
			}
		}
		// One as the peer that was named, and one as any subnet.
		if connected, _ := client.Servers("echo/1"); len(connected) < 4 || connected[0] != crowd[0].id() || among(connected[:4], crowd) > 2 {
			w.Errorf("the crowd has %d of the client's first 4 of %d", among(connected[:min(4, len(connected))], crowd), len(connected))
		}
	})
}

func TestANetworkInOneSubnetHasEveryPlace(t *testing.T) {
	simulate(t, func(w world) {
		hub := w.server(crowded(100))
		servers := w.bystanders(12, crowded, hub)
		time.Sleep(10 * time.Second)
		ids := convert.Each(servers, (*Overlay).id)
		if want := kbucket.SortClosestPeers(ids, kbucket.ConvertKey("key"))[:6]; !slices.Equal(hub.Closest([]byte("key"), "echo/1", 6), want) {
			w.Error("the closest are not the nearest")
		}
		if size := hub.dht.RoutingTable().Size(); size != len(servers) {
			w.Errorf("the routing table has %d", size)
		}
	})
}

func TestAFullDirectoryForgetsTheLargestSubnet(t *testing.T) {
	d := directory{servers: map[peer.ID]*server{}}
	add := func(name, address string) {
		d.add(peer.AddrInfo{ID: peer.ID(name)}, func(s *server) { s.locate(addresses(address)[0]) })
	}
	for i := range maxKnownServers + 200 {
		if i < 100 {
			add(fmt.Sprint("honest", i), fmt.Sprintf("/ip4/50.%d.0.1/tcp/1", i))
		} else {
			add(fmt.Sprint(i), fmt.Sprintf("/ip6/2600:1:%x::1/tcp/1", i))
		}
	}
	if honest := d.list(func(s *server) bool { return s.atSubnet.Addr().Is4() }); len(honest) != 100 || len(d.servers) != maxKnownServers {
		t.Errorf("it knows %d, and %d of the honest", len(d.servers), len(honest))
	}
}

func TestTheFirstInTurnsAreThoseOfTheWholeOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	subnets := []subnet{{}, netip.MustParsePrefix("1.1.0.0/16"), netip.MustParsePrefix("2.2.0.0/16"), netip.MustParsePrefix("3.3.0.0/16")}
	for range 500 {
		from := convert.Each(convert.Count(random.IntN(10)), func(int) subnet { return subnets[random.IntN(len(subnets))] })
		items, n, of := convert.Count(len(from)), random.IntN(12), func(i int) subnet { return from[i] }
		if got, want := firstInTurns(items, n, of), inTurns(items, of)[:min(n, len(items))]; !slices.Equal(got, want) {
			t.Fatalf("of %v the first %d are %v, and not %v", from, n, want, got)
		}
	}
}
