package trials

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

var homeRouter, cafeRouter = netip.MustParseAddr("99.1.0.1"), netip.MustParseAddr("99.2.0.1")

// atBothEnds runs a trial with the slowest link that we support, and a fast one.
func atBothEnds(t *testing.T, trial func(*world, sim.Link)) {
	for _, link := range []sim.Link{
		{Up: 256 * sim.Kbit, Down: 256 * sim.Kbit, Delay: 75 * time.Millisecond},
		{Up: sim.Gbit, Down: sim.Gbit, Delay: time.Millisecond},
	} {
		t.Run(fmt.Sprint(link.Up/sim.Kbit, "kbit"), func(t *testing.T) { simulate(t, func(w *world) { trial(w, link) }) })
	}
}

// plainProducer is the real one, which makes a block every block time.
func (w *world) plainProducer() *localnet.Node {
	return w.add(localnet.ProducerName(mainChain), api.Producer)
}

// addOn starts a node on a machine of a given kind.
func (w *world) addOn(spec sim.Spec, name string, role api.Role) *localnet.Node {
	w.sim.Add(name, spec)
	return w.open(name, node.Config{Role: role}, seam.Hooks{})
}

// inTime fails the test if something takes over 25 s of virtual time.
func (w *world) inTime(what string, do func()) {
	w.Helper()
	began := time.Now()
	if do(); time.Since(began) > 25*time.Second {
		w.Errorf("%s took %s", what, time.Since(began))
	}
}

func TestALightNodeSamplesAgainSoonAfterItChangesItsNetwork(t *testing.T) {
	atBothEnds(t, func(w *world, link sim.Link) {
		w.add("full", api.Full)
		producer := w.plainProducer()
		w.addMany(2, api.Custodian)
		laptop := w.addOn(sim.Spec{NAT: homeRouter, Link: link}, "laptop", api.Light)
		w.reach(2, api.Accepted, laptop)
		for _, router := range []netip.Addr{cafeRouter, homeRouter} {
			w.sim.Machine("laptop").Move(router)
			next := w.progress(producer).Head + 1
			w.inTime("sampling again", func() {
				w.until("it samples", func() error {
					block, err := laptop.Block(w.Context(), mainChain, next)
					if err == nil && block.AvailableAt.IsZero() {
						err = errors.New("not yet")
					}
					return err
				})
			})
			w.reach(next+8, api.Accepted, laptop)
		}
	})
}

func TestAProducerThatIsCutOffSaysSo(t *testing.T) {
	atBothEnds(t, func(w *world, link sim.Link) {
		producer := w.addOn(sim.Spec{Link: link}, localnet.ProducerName(mainChain), api.Producer)
		healthy := func() error { return producer.Health(w.Context()) }
		w.until("the first node of a network is healthy alone", healthy)
		w.reach(3, api.Accepted, w.add("full", api.Full))
		w.sim.Partition(producer.Name)
		w.inTime("noticing", func() {
			w.until("it is unhealthy", func() error {
				if err := healthy(); err == nil || !strings.Contains(err.Error(), "no peers") {
					return fmt.Errorf("its health is %w", err)
				}
				return nil
			})
		})
		w.sim.Heal()
		w.inTime("recovering", func() { w.until("it is healthy again", healthy) })
	})
}

func TestCustodiansBehindNATAreToldAndHoldNoReplica(t *testing.T) {
	atBothEnds(t, func(w *world, link sim.Link) {
		w.add("full", api.Full)
		producer := w.plainProducer()
		hidden := []*localnet.Node{
			w.addOn(sim.Spec{NAT: homeRouter, Link: link}, "at-home", api.Custodian),
			w.addOn(sim.Spec{NAT: cafeRouter, Link: link}, "in-a-cafe", api.Custodian),
		}
		open, light := w.addOn(sim.Spec{Link: link}, "open", api.Custodian), w.add("light", api.Light)
		if block := w.reach(10, api.Accepted, light); block.Sources.Holders > 0 || w.warnsOf(open, "unreachable") || w.warnsOf(producer, "unreachable") {
			w.Errorf("the samples came from %+v, or a node that can be dialled warns", block.Sources)
		}
		for _, n := range hidden {
			if kept := w.metric(n, "colonnade_custody_bytes"); kept > 0 || !w.warnsOf(n, "unreachable") {
				w.Errorf("%s keeps %v bytes, or does not warn", n.Name, kept)
			}
		}
	})
}

func TestManyNodesAndManyVisitsFromBehindOneNAT(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		w.plainProducer()
		w.reach(1, api.Accepted, full)
		var office []*localnet.Node
		for i := range 20 {
			office = append(office, w.addOn(sim.Spec{NAT: homeRouter}, fmt.Sprint("desk-", i), api.Light))
		}
		w.inTime("joining", func() { w.reach(1, api.Accepted, office...) })
		w.stop(office...)
		for i := range 20 {
			sampled, err := node.Sample(w.sim.On(w.Context(), "desk-0"), node.SampleConfig{Chain: w.Network.Chains[0], Peers: w.bootstrap})
			if err != nil || sampled.Status != api.Available {
				w.Fatalf("visit %d: %s, %v", i, sampled.Status, err)
			}
		}
	})
}

func TestMapPortNeedsAnAddressThatARouterCanReach(t *testing.T) {
	simulate(t, func(w *world) {
		for cause, config := range map[string]node.Config{
			"loopback": {Listen: []string{"/ip4/127.0.0.1/tcp/0"}},
			"announce": {Announce: []string{"/ip4/127.0.0.1/tcp/1"}},
		} {
			config.Role, config.MapPort = api.Full, true
			if _, err := w.Start("full", config, seam.Hooks{}); !errors.Is(err, node.ErrConfig) || !strings.Contains(err.Error(), cause) {
				w.Errorf("%s: %v", cause, err)
			}
		}
	})
}

// idleTraffic returns what a light node would send and receive in a day of empty
// blocks, going by a shorter time.
func (w *world) idleTraffic(custodians int, settle, watch time.Duration) (perDay int64) {
	full := w.addMany(2, api.Full)
	w.bootstrap = append(w.bootstrap, w.plainProducer().Address)
	w.addMany(custodians, api.Custodian)
	light := w.add("light", api.Light)
	total := func() int64 { sent, received := w.sim.Machine("light").Traffic(); return sent + received }
	time.Sleep(settle)
	before := total()
	time.Sleep(watch)
	perDay = (total() - before) * int64(24*time.Hour/watch)
	if behind := w.progress(full[0]).Head - w.progress(light).Accepted; behind > 12 {
		w.Errorf("it is %d blocks behind", behind)
	}
	w.Logf("with %d custodians, %d MB a day", custodians, perDay/1e6)
	return perDay
}

func TestAnIdleLightNodeIsCheap(t *testing.T) {
	simulate(t, func(w *world) {
		if w.idleTraffic(5, time.Minute, time.Minute) > 200e6 {
			w.Error("that is too much")
		}
	})
}
