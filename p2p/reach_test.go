package p2p

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim"
)

func addresses(texts ...string) []multiaddr.Multiaddr {
	return convert.Each(texts, multiaddr.StringCast)
}

func TestAServerThatCannotBeDialledIsToldAndDoesNotCount(t *testing.T) {
	simulate(t, func(w world) {
		hub, home := w.server(sim.Spec{}), sim.Spec{NAT: netip.MustParseAddr("99.0.0.1")}
		join := func(spec sim.Spec, config Config) *Overlay {
			return w.overlay(w.host(spec, config), OverlayConfig{Server: true}, hub)
		}
		open := join(sim.Spec{Link: sim.Link{Up: 256 * sim.Kbit, Down: 256 * sim.Kbit, Delay: 150 * time.Millisecond}}, Config{})
		hidden := []*Overlay{
			join(home, Config{}),
			join(home, Config{Announce: addresses("/ip4/99.0.0.1/tcp/7600")}),
			join(sim.Spec{}, Config{Announce: open.host.Info().Addrs}),
			join(sim.Spec{}, Config{Listen: addresses("/ip4/127.0.0.1/tcp/7600")}),
		}
		for range 30 {
			if time.Sleep(time.Second); among(hub.Closest(nil, "echo/1", 10), hidden) > 0 || among(hub.dht.RoutingTable().ListPeers(), hidden) > 0 {
				w.Fatal("the hub counts one that it cannot dial")
			}
		}
		for i, o := range hidden {
			if err := o.Unreachable(); err == nil || !strings.Contains(err.Error(), o.host.Info().Addrs[0].String()) {
				w.Errorf("hidden server %d is told: %v", i, err)
			}
		}
		if among(hub.Closest(nil, "echo/1", 10), []*Overlay{open}) != 1 || open.Unreachable() != nil || hub.Unreachable() != nil {
			w.Errorf("the open servers do not count, or are told %v and %v", open.Unreachable(), hub.Unreachable())
		}

		mended := hidden[3]
		must(mended.host.Listen(addresses(fmt.Sprintf("/ip4/%s/tcp/7600", w.machines[mended.host].IP))...))
		time.Sleep(time.Minute)
		if mended.Unreachable() != nil || among(hub.Closest(nil, "echo/1", 10), hidden) != 1 {
			w.Errorf("once it listens, it does not count or is told %v", mended.Unreachable())
		}
	})
}

func TestServersOnOneLANReachEachOther(t *testing.T) {
	simulate(t, func(w world) {
		lan := func(int) sim.Spec { return sim.Spec{NAT: netip.MustParseAddr("99.0.0.1")} }
		hub := w.server(lan(0))
		servers := w.servers(4, lan, hub)
		time.Sleep(30 * time.Second)
		for _, o := range servers {
			if found := o.Closest(nil, "echo/1", 10); len(found) != 4 || o.Unreachable() != nil {
				w.Errorf("it counts %d, and is told %v", len(found), o.Unreachable())
			}
		}
	})
}

func TestNoPeerSendsAHostToItsOwnMachineOrLAN(t *testing.T) {
	simulate(t, func(w world) {
		hub := w.server(sim.Spec{})
		nested := w.host(at("50.0.0.1"), Config{Announce: addresses("/ip4/127.0.0.1/tcp/22", "/ip4/10.9.9.9/tcp/22", "/ip4/50.0.0.1/tcp/7600")})
		w.overlay(nested, OverlayConfig{Server: true}, hub)
		time.Sleep(5 * time.Second)
		// As a hub on its LAN would have them.
		hub.host.inner.Peerstore().AddAddrs(nested.inner.ID(), nested.Info().Addrs, time.Hour)

		machine := w.Machine("client")
		client := w.overlay(newHost(w.T, Config{Bind: machine.Listen, Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			if strings.HasSuffix(address, ":22") {
				w.Errorf("it dials %s", address)
			}
			return machine.Dial(ctx, network, address)
		}}), OverlayConfig{}, hub)
		w.await("it finds the server", func() bool { return client.host.connected(nested.inner.ID()) })
	})
}

func TestAddressesThatMostCanDialComeFirst(t *testing.T) {
	const loopback, private, public, named = "/ip4/127.0.0.1/tcp/1", "/ip4/192.168.1.2/tcp/1", "/ip4/198.18.0.1/tcp/1", "/dns/example.org/tcp/1"
	for _, c := range [][2][]string{
		{{loopback, private, public, "/ip6/::1/tcp/1"}, {public, private}},
		{{"/dns/localhost/tcp/1", private, named}, {named, private}},
		{{loopback}, {loopback}},
	} {
		if got := convert.Each(widestFirst(advertised(addresses(c[0]...))), multiaddr.Multiaddr.String); !slices.Equal(got, c[1]) {
			t.Errorf("%v gives %v", c[0], got)
		}
	}
}

func TestPortMappingRefusesWhatContradictsIt(t *testing.T) {
	if _, err := NewHost(Config{MapPort: true, Announce: addresses("/ip4/127.0.0.1/tcp/1")}); err == nil {
		t.Error("it maps a port and announces another")
	}
}
