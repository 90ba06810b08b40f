package p2p

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/sim"
)

// world runs hosts and overlays on simulated machines, in virtual time.
type world struct {
	*testing.T
	*sim.World
	machines map[*Host]*sim.Machine
}

func simulate(t *testing.T, test func(world)) {
	sim.Run(t, func(t *testing.T, machines *sim.World) { test(world{t, machines, map[*Host]*sim.Machine{}}) })
}

func at(format string, args ...any) sim.Spec {
	return sim.Spec{IP: netip.MustParseAddr(fmt.Sprintf(format, args...))}
}

// host starts a host that serves echo/1, on a machine of its own.
func (w world) host(spec sim.Spec, config Config) *Host {
	machine, family := w.Add(fmt.Sprint(len(w.machines)), spec), "ip4"
	if machine.IP.Is6() {
		family = "ip6"
	}
	if config.Dial, config.Bind = machine.Dial, machine.Listen; config.Listen == nil {
		config.Listen = []multiaddr.Multiaddr{multiaddr.StringCast(fmt.Sprintf("/%s/%s/tcp/7600", family, machine.IP))}
	}
	h := newHost(w.T, config)
	h.Handle("echo/1", roomy, echo)
	w.machines[h] = machine
	return h
}

// overlay joins through some others, and keeps running.
func (w world) overlay(h *Host, config OverlayConfig, through ...*Overlay) *Overlay {
	for _, other := range through {
		config.Bootstrap = append(config.Bootstrap, other.host.Info())
	}
	o := must(Join(h, config))
	var running sync.WaitGroup
	running.Go(func() {
		if err := o.Meet(w.Context()); err != nil && w.Context().Err() == nil {
			w.Error(err)
		}
		o.Run(w.Context())
	})
	w.Cleanup(func() { running.Wait(); _ = o.Close() })
	return o
}

func (w world) server(spec sim.Spec, through ...*Overlay) *Overlay {
	return w.overlay(w.host(spec, Config{}), OverlayConfig{Server: true}, through...)
}

func (w world) servers(count int, spec func(i int) sim.Spec, through ...*Overlay) (servers []*Overlay) {
	for i := range count {
		servers = append(servers, w.server(spec(i), through...))
	}
	return servers
}

// bystanders join through a hub and do no upkeep, which makes them cheap.
func (w world) bystanders(count int, spec func(i int) sim.Spec, hub *Overlay) (servers []*Overlay) {
	for i := range count {
		o := must(Join(w.host(spec(i), Config{}), OverlayConfig{Server: true}))
		w.Cleanup(func() { _ = o.Close() })
		if err := o.dial(w.Context(), hub.host.Info()); err != nil {
			w.Fatal(err)
		}
		servers = append(servers, o)
	}
	return servers
}

func anywhere(int) sim.Spec { return sim.Spec{} }

func (w world) ask(from, to *Host) error {
	ctx, cancel := context.WithTimeout(w.Context(), time.Minute)
	defer cancel()
	return ask(ctx, from, to, "hello")
}

// await returns how long it took, in virtual time, for a condition to hold.
func (w world) await(what string, condition func() bool) time.Duration {
	w.Helper()
	began := time.Now()
	for ; !condition(); time.Sleep(100 * time.Millisecond) {
		if time.Since(began) > 4*time.Minute {
			w.Fatalf("waited in vain until %s", what)
		}
	}
	return time.Since(began)
}

func (o *Overlay) id() peer.ID { return o.host.inner.ID() }

// among counts the ids that are those of some overlays.
func among(ids []peer.ID, overlays []*Overlay) (count int) {
	for _, o := range overlays {
		if slices.Contains(ids, o.id()) {
			count++
		}
	}
	return count
}
