package trials

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

func TestAForkBelowTheHonestFullNodesOldestBlockIsNotAccepted(t *testing.T) {
	for _, c := range []struct {
		role      api.Role
		returning bool
	}{{api.Light, false}, {api.Light, true}, {api.Full, false}, {api.Full, true}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			simulate(t, func(w *world) {
				honest, p := w.add("honest", api.Full), w.produce(script{})
				var parent *chain.Header
				if w.upTo(p, 2); c.returning {
					victim := w.add("victim", c.role)
					w.reach(2, api.Accepted, victim)
					w.stop(victim)
					parent = w.header(p.Node, 2)
				}
				p.allow(chain.MaxHeight)
				w.outlast()
				// A full node would prove an invalid block invalid, so its fork is a valid one.
				fork := w.sign(parent, time.Now(), nil, map[api.Role]*ledger.Tree{api.Light: w.minted()}[c.role])
				a := w.accomplice(always, honest)
				a.add(fork)
				// For a moment it reaches only the accomplice.
				w.sim.Cut("victim", honest.Name)
				w.sim.Cut("victim", p.Name)
				victim := w.naming("victim", c.role, honest)
				w.forbidBlock(fork, victim)
				a.call(w, victim)
				time.Sleep(furtherWait / 2)
				w.sim.Heal()
				// A node that still remembers the true header may meet the fork's, and convict.
				height := w.progress(p.Node).Head + 1
				w.until("the victim follows the true chain, or knows of the fork", func() error {
					if now := w.progress(victim); now.Accepted < height && now.InvalidFrom == 0 {
						return fmt.Errorf("it reports %+v", now)
					}
					return nil
				})
			}, shortRetention)
		})
	}
}

func TestANamedFullNodeThatIsDownStillHasItsWait(t *testing.T) {
	for _, when := range []string{"while the light node runs", "before the light node restarts", "before the light node ever met it"} {
		t.Run(when, func(t *testing.T) {
			simulate(t, func(w *world) {
				named := w.add("named", api.Full)
				if strings.Contains(when, "ever") {
					w.stop(named)
				}
				light, a := w.naming("light", api.Light, named), w.lurker()
				time.Sleep(5 * time.Second)
				if w.stop(named); strings.Contains(when, "restarts") {
					w.stop(light)
					light = w.reopen(light)
				}
				a.call(w, light)
				a.add(w.forge(1, 100, 1)...)
				available := w.reach(1, api.Available, light).AvailableAt
				w.until("it is in the further wait", func() error {
					if now := w.progress(light); now.Waiting != "further_wait" {
						return fmt.Errorf("it reports %+v", now)
					}
					return nil
				})
				w.check(light.Health(w.Context()))
				// By default a stranger's word is enough in the end.
				if w.reach(1, api.Accepted, light); time.Since(available) < w.Network.FraudWindow+furtherWait {
					w.Errorf("it accepted %v after the block was available", time.Since(available))
				}
			})
		})
	}
}

func TestANamedFullNodeThatReturnsAtTheEndOfItsWaitGetsToProveTheFraud(t *testing.T) {
	simulate(t, func(w *world) {
		named := w.add("named", api.Full)
		light, a := w.naming("light", api.Light, named), w.lurker()
		time.Sleep(5 * time.Second)
		w.stop(named)
		a.call(w, light)
		w.forbid(1, light)
		a.add(w.forge(1, 100, 1)...)
		w.reach(1, api.Available, light)
		time.Sleep(w.Network.FraudWindow + furtherWait - 5*time.Second)
		w.sim.SetDelay(named.Name, light.Name, 100*time.Millisecond)
		w.reach(1, api.Invalid, w.reopen(named), light)
	})
}

func TestVerifiersAreReplacedByNoWaitAndNoStranger(t *testing.T) {
	simulate(t, func(w *world) {
		honest, a := w.add("honest", api.Full), w.accomplice(always)
		light := w.open("light", node.Config{Role: api.Light, Peers: []string{}, Verifiers: []string{honest.Address, a.address}}, seam.Hooks{})
		if status := must(light.Status(w.Context())); status.Assurance != api.ByVerifiers || status.Quorum != 2 {
			w.Errorf("it reports %+v", status)
		}
		blocks, stranger := w.forge(2, 100, 2), w.accomplice(always, light, honest)
		a.add(blocks[0])
		stranger.add(blocks[0])
		w.reach(1, api.Accepted, light)
		w.stop(honest)
		w.forbid(2, light)
		a.add(blocks[1])
		stranger.add(blocks[1])
		time.Sleep(10 * furtherWait)
		w.stalls(light, "no_quorum", "does not answer")
		w.reach(2, api.Invalid, w.reopen(honest), light)
	})
}

func TestAQuorumGoesOnWithoutTheOtherVerifiersAndStillSamples(t *testing.T) {
	simulate(t, func(w *world) {
		fulls := w.addMany(3, api.Full)
		p := w.runProducer(node.Config{})
		light := w.open("light", node.Config{Role: api.Light, Verifiers: addresses(fulls...), Quorum: 2}, seam.Hooks{})
		w.keepUp(p, light)
		w.stop(fulls[2])
		w.keepUp(p, light)
		if now := w.progress(light); now.Head-now.Accepted > 10 || len(w.reach(now.Accepted, api.Accepted, light).Samples) == 0 {
			w.Errorf("it waits for the third, or took no samples: %+v", now)
		}
		w.stop(fulls[1])
		w.stalls(light, "no_quorum", "--quorum")
		w.reopen(fulls[2])
		w.keepUp(p, light)
	})
}

func TestVerifierSettingsThatCannotWorkAreRefused(t *testing.T) {
	simulate(t, func(w *world) {
		full, p := w.add("full", api.Full), w.runProducer(node.Config{})
		elsewhere := strings.Replace(full.Address, "/tcp/7600", "/tcp/7601", 1)
		for words, config := range map[string]node.Config{
			"needs verifiers":   {Role: api.Light, Quorum: 1},
			"which is 1, not 2": {Role: api.Light, Verifiers: []string{full.Address, elsewhere}, Quorum: 2},
			"not -1":            {Role: api.Light, Verifiers: []string{full.Address}, Quorum: -1},
			"only a light node": {Role: api.Full, Verifiers: []string{full.Address}},
			"/p2p/ID":           {Role: api.Light, Verifiers: []string{"/ip4/127.0.0.1/tcp/1"}},
		} {
			if _, err := w.Start("refused", config, seam.Hooks{}); !errors.Is(err, node.ErrConfig) || !strings.Contains(err.Error(), words) {
				w.Errorf("got %v, want %q", err, words)
			}
		}
		w.stalls(w.open("misled", node.Config{Role: api.Light, Verifiers: addresses(p)}, seam.Hooks{}), "no_anchor", "verifiers")
		for n, want := range map[*localnet.Node]api.Assurance{full: api.ByExecution, w.add("plain", api.Light): api.ByDefault} {
			if got := must(n.Status(w.Context())).Assurance; got != want {
				w.Errorf("%s has the assurance %q", n.Name, got)
			}
		}
	})
}

// jammed is a full node that answers questions, but has no room to be shown headers.
type jammed struct {
	protocol.Backend
	until <-chan struct{}
}

func (j jammed) Shown(headers []chain.Header) error {
	select {
	case <-j.until:
		return j.Backend.Shown(headers)
	default:
		time.Sleep(5 * time.Second)
		return nil
	}
}

func TestANamedFullNodeIsNotPassedOverUntilItHasTakenTheHeaders(t *testing.T) {
	simulate(t, func(w *world) {
		free := make(chan struct{})
		full := w.join("full", node.Config{Role: api.Full}, seam.Hooks{Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend {
			return jammed{honest, free}
		}})
		w.add("custodian", api.Custodian) // a server, so that the full node does not ask the light node
		a := w.accomplice(always)
		light := w.open("light", node.Config{Role: api.Light, Peers: []string{full.Address, a.address}}, seam.Hooks{})
		w.forbid(1, light)
		a.add(w.forge(1, 100, 1)...)
		w.stalls(light, "held_up", "has not run it")
		close(free)
		w.reach(1, api.Invalid, full, light)
	})
}

func TestANamedPeersHeaderFromTheFutureDoesNotSwitchAFullNodeOff(t *testing.T) {
	simulate(t, func(w *world) {
		a, blocks := w.accomplice(always), w.forge(2, 100, 2)
		far := blocks[0].Header
		far.Height, far.Time = 1<<50, 2*far.Time
		a.add(blocks[0])
		a.stray.Store(new(far.Signed(w.producerKey())))
		full := w.join("full", node.Config{Role: api.Full, Peers: []string{a.address}}, seam.Hooks{})
		w.reach(1, api.Accepted, full)
		w.check(w.stranger(full).Show(w.limited(), peerOf(full), w.Network.Chains[0].ID, []chain.Header{blocks[1].Header}))
		a.add(blocks[1])
		w.reach(2, api.Invalid, full)
	})
}

// The node cannot tell whether its own blocks lead to that header.
func TestAFullNodeWaitsWhileItsNamedPeerHasRunAHeaderThatItMustRefuse(t *testing.T) {
	simulate(t, func(w *world) {
		a, blocks := w.accomplice(func(height uint64) bool { return height == 1 }), w.forge(2, 100, 0)
		early := blocks[1].Header
		early.Time += uint64(2 * time.Minute.Milliseconds())
		a.add(blocks[0], &chain.Block{Header: early.Signed(w.producerKey())})
		full := w.join("full", node.Config{Role: api.Full, Peers: []string{a.address}}, seam.Hooks{})
		if w.reach(1, api.Accepted, full); time.Now().Before(time.UnixMilli(int64(early.Time)).Add(-time.Minute)) {
			w.Error("it ran block 1 before it could store header 2")
		}
	})
}

func TestAHeaderThatANodeCouldNotStoreStillRefutesAFork(t *testing.T) {
	simulate(t, func(w *world) {
		named := w.accomplice(always)
		named.add(w.sign(nil, time.Now().Add(time.Hour), nil, nil))
		light := w.join("light", node.Config{Role: api.Light, Peers: []string{named.address}}, seam.Hooks{})
		w.stalls(light, "clock_behind", "header 1")
		named.leave()
		w.accomplice(always, light).add(w.sign(nil, time.Now(), nil, nil))
		w.reach(1, api.Invalid, light)
	})
}

func TestAnotherHeaderThanTheTrustedOneIsNeverAccepted(t *testing.T) {
	simulate(t, func(w *world) {
		a, blocks := w.lurker(), w.forge(2, 100, 0)
		a.add(blocks[0])
		full := w.join("full", node.Config{Role: api.Full, Peers: []string{a.address}}, seam.Hooks{})
		w.reach(1, api.Accepted, full)
		w.stop(full)
		full.Config.Trust = []node.Anchor{{Chain: mainChain, Height: 2, Hash: chain.Hash{1}}} // its next block
		full = w.reopen(full)
		w.forbid(2, full)
		a.add(blocks[1])
		w.endsWith(full, "not the trusted")
	})
}
