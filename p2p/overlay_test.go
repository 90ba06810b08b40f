package p2p

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim"
)

// join returns an overlay that serves echo/1 and has met its peers, but does
// no upkeep.
func join(t *testing.T, config OverlayConfig, through ...*Overlay) *Overlay {
	h := newHost(t, Config{})
	h.Handle("echo/1", roomy, echo)
	for _, other := range through {
		config.Bootstrap = append(config.Bootstrap, other.host.Info())
	}
	o := must(Join(h, config))
	t.Cleanup(func() { _ = o.Close() })
	if err := o.Meet(t.Context()); err != nil {
		t.Fatal(err)
	}
	return o
}

func run(t *testing.T, overlays ...*Overlay) {
	var running sync.WaitGroup
	for _, o := range overlays {
		running.Go(func() { o.Run(t.Context()) })
	}
	t.Cleanup(running.Wait)
}

func TestLookupsAndSurveysFindTheClosestServersBeyondOneBucket(t *testing.T) {
	servers := []*Overlay{join(t, OverlayConfig{Server: true})}
	ids := []peer.ID{servers[0].host.Info().ID}
	for range 2 * bucketSize {
		server := join(t, OverlayConfig{Server: true}, servers[0])
		servers, ids = append(servers, server), append(ids, server.host.Info().ID)
	}
	knowsClosest := func(client *Overlay, key []byte) bool {
		return slices.Equal(client.Closest(key, "echo/1", 3), kbucket.SortClosestPeers(ids, kbucket.ConvertKey(string(key)))[:3])
	}
	keys := convert.Each(convert.Count(64), func(i int) []byte { return fmt.Append(nil, "group ", i) })
	until(t, "a survey finds the three closest to each key", func() bool {
		client := join(t, OverlayConfig{}, servers[0])
		before := client.Lookups()
		first, second := client.Survey(t.Context(), keys), client.Survey(t.Context(), keys)
		if walks := client.Lookups() - before; !first || second || walks > 16 {
			t.Fatalf("two surveys reported %v and %v, after %d walks", first, second, walks)
		}
		return !slices.ContainsFunc(keys, func(key []byte) bool { return !knowsClosest(client, key) })
	})
	until(t, "lookups of neighbouring keys share their walks", func() bool {
		client := join(t, OverlayConfig{}, servers[0])
		before := client.Lookups()
		return !slices.ContainsFunc(keys, func(key []byte) bool {
			client.Lookup(t.Context(), key)
			return !knowsClosest(client, key)
		}) && client.Lookups()-before < 48
	})
	plain, client := join(t, OverlayConfig{}, servers[0]), join(t, OverlayConfig{}, servers[0])
	for attempt := range 8 {
		var key []byte
		until(t, "a lookup finds the three closest", func() bool { // on a busy machine, one may run out of time
			attempt += 8
			key = fmt.Append(nil, "key ", attempt)
			client.Lookup(t.Context(), key)
			return knowsClosest(client, key)
		})
		if slices.Contains(client.Closest(key, "echo/1", 100), plain.host.Info().ID) || len(client.Closest(key, "other/1", 3)) > 0 {
			t.Fatal("it counts a client, or a server of another protocol")
		}
	}
}

func TestOnlyAFreshWalkOfADenseRegionSparesALookup(t *testing.T) {
	simulate(t, func(w world) {
		hub, key := w.server(sim.Spec{}), []byte("key")
		walksFor := func(client *Overlay, keys ...[]byte) int64 {
			before := client.Lookups()
			for _, key := range keys {
				client.Lookup(w.Context(), key)
			}
			return client.Lookups() - before
		}
		client := must(Join(w.host(sim.Spec{}, Config{}), OverlayConfig{})) // without upkeep, which also walks
		defer func() { _ = client.Close() }()
		if err := client.dial(w.Context(), hub.host.Info()); err != nil {
			w.Fatal(err)
		}
		client.Survey(w.Context(), [][]byte{key})
		time.Sleep(censusMemory + time.Second)
		if walksFor(client, key) != 1 {
			w.Error("a walk that met one server spared a lookup")
		}

		w.bystanders(bucketSize-1, anywhere, hub)
		time.Sleep(lookupMemory + time.Second)
		keys := convert.Each(convert.Count(64), func(i int) []byte { return fmt.Append(nil, "group ", i) })
		walksFor(client, keys[:32]...)
		spared := slices.DeleteFunc(keys[32:], func(key []byte) bool { return !client.chart.spares(key) })
		if len(spared) == 0 || walksFor(client, spared...) != 0 {
			w.Fatalf("walks that met all servers spared %d lookups", len(spared))
		}
		time.Sleep(lookupMemory + time.Second)
		if walksFor(client, spared[0]) != 1 {
			w.Error("an old walk spared a lookup")
		}
	})
}

func TestAContentClientFindsALateProviderWithoutOtherWalks(t *testing.T) {
	simulate(t, func(w world) {
		key := [][]byte{[]byte("key")}
		hub := w.server(sim.Spec{})
		client := w.overlay(w.host(sim.Spec{}, Config{}), OverlayConfig{Seek: key, Keep: map[string]int{"echo/1": 1}}, hub)
		w.await("the client has looked around", client.Discovered)
		walks := client.Lookups()
		time.Sleep(3 * time.Second)
		late := w.overlay(w.host(sim.Spec{}, Config{}), OverlayConfig{Server: true, Provide: key}, hub)
		if took := w.await("it meets the provider", func() bool { return client.host.connected(late.id()) }); took > time.Minute || client.Lookups() != walks {
			w.Errorf("that took %v, and %d walks", took, client.Lookups()-walks)
		}
	})
}

func TestProvidersAreFoundThroughAClient(t *testing.T) {
	key := [][]byte{[]byte("key")}
	hub := join(t, OverlayConfig{Server: true})
	provider := join(t, OverlayConfig{Server: true, Provide: key}, hub)
	seeker := join(t, OverlayConfig{Seek: key}, join(t, OverlayConfig{}, hub))
	run(t, provider, seeker)
	until(t, "the provider's record is found", func() bool {
		found, _ := seeker.dht.FindProviders(t.Context(), contentID(key[0]))
		return len(found) == 1 && found[0].ID == provider.host.Info().ID && seeker.host.connected(found[0].ID)
	})
}

func TestMeetFailsOnlyIfNobodyAnswers(t *testing.T) {
	hub, foreign, gone := join(t, OverlayConfig{Server: true}).host.Info(), newHost(t, Config{Namespace: "/other"}).Info(), newHost(t, Config{})
	away := gone.Info()
	_ = gone.Close()
	meet := func(peers ...peer.AddrInfo) error {
		o := must(Join(newHost(t, Config{}), OverlayConfig{Bootstrap: peers}))
		return errors.Join(o.Meet(t.Context()), o.Close())
	}
	if err := meet(foreign, away, hub); err != nil {
		t.Errorf("with one good peer: %v", err)
	}
	if err := meet(foreign); !errors.Is(err, ErrOtherNetwork) {
		t.Errorf("with a foreign peer: %v", err)
	}
	if err := meet(foreign, away); err == nil || errors.Is(err, ErrOtherNetwork) {
		t.Errorf("with a peer that may yet come back: %v", err)
	}
}

func TestGossipRelaysOnlyWhatWasAccepted(t *testing.T) {
	hub := join(t, OverlayConfig{Server: true})
	sender, listener := join(t, OverlayConfig{}, hub), join(t, OverlayConfig{}, hub)
	var heard, leaked atomic.Bool
	must(listener.Topic("t", func(data []byte) (bool, error) {
		if heard.Store(true); data[0] != 'g' {
			leaked.Store(true)
		}
		return true, nil
	}))
	must(hub.Topic("t", func(data []byte) (bool, error) {
		if data[0] == 'l' {
			return false, errors.New("a lie")
		}
		return data[0] == 'g', nil
	}))
	topic, round := must(sender.Topic("t", func([]byte) (bool, error) { return true, nil })), 0
	publish := func(kinds ...string) {
		for _, kind := range kinds {
			if round++; topic.Publish(context.Background(), fmt.Append(nil, kind, round)) != nil {
				t.Fatal("cannot publish")
			}
		}
	}
	until(t, "a good message is relayed", func() bool { publish("stale", "good"); return heard.Load() })
	until(t, "the liar is dropped", func() bool { publish("lie"); return hub.host.Counters().PeersDropped == 1 })
	if leaked.Load() {
		t.Error("the hub relayed what it did not accept")
	}
}
