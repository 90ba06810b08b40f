package trials

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

func TestAFarHeaderDoesNotLicenseSkipping(t *testing.T) {
	for _, c := range []struct {
		name          string
		far, backdate time.Duration // from when the node returns
	}{
		{"from the future", 24 * time.Hour, 0},
		{"of the present", 0, 0},
		{"of the past, with backdated blocks", -time.Minute, -150 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, func(w *world) {
				a, minted := w.accomplice(func(height uint64) bool { return height != 3 }), w.minted()
				first := w.sign(nil, time.Now(), nil, nil)
				a.add(first)
				a.state.Store(minted)
				full := w.join("full", node.Config{Role: api.Full, Peers: []string{a.address}}, seam.Hooks{})
				w.reach(1, api.Accepted, full)
				w.stop(full)
				w.outlast()

				far, back := first.Header, time.Now()
				far.Height, far.Time = 1<<50, uint64(back.Add(c.far).UnixMilli())
				a.stray.Store(new(far.Signed(w.producerKey())))
				full = w.reopen(full)
				time.Sleep(time.Minute)
				a.stray.Store(nil)
				at := time.Now()
				if c.backdate != 0 {
					at = back.Add(c.backdate)
				}
				second := w.sign(&first.Header, at, nil, nil)
				a.add(second)
				w.reach(2, api.Accepted, full)
				w.forbid(3, full)
				withheld := w.sign(&second.Header, at, nil, minted)
				a.add(withheld, w.sign(&withheld.Header, at, minted, minted))
				a.tail.Store(4)
				if w.outlast(); w.progress(full).Anchor != 1 {
					w.Errorf("it skipped: %+v", w.progress(full))
				}
			}, shortRetention)
		})
	}
}

func TestABlockThatANodeSawWithheldIsNotSkippedAfterAnAbsence(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		nodes := []*localnet.Node{full, w.add("light", api.Light)}
		p := w.produce(script{size: 4 << 10, plan: map[uint64]mischief.Act{2: mischief.Withhold}})
		w.upTo(p, 2)
		w.reach(2, api.Unavailable, nodes...)
		w.stop(nodes...)
		p.allow(chain.MaxHeight)
		w.outlast()
		for i, n := range nodes {
			nodes[i] = w.reopen(n)
			w.forbid(2, nodes[i])
		}
		time.Sleep(2 * furtherWait)
		for _, n := range nodes {
			if w.stalls(n, "expired", "--trust"); w.progress(n).Anchor != 1 {
				w.Errorf("%s skipped: %+v", n.Name, w.progress(n))
			}
		}

		// The way out that it names works, also for the light node that named it.
		w.stop(nodes[0])
		head := must(p.Block(w.Context(), mainChain, w.progress(p.Node).Head))
		full.Config.Trust = []node.Anchor{{Chain: mainChain, Height: head.Height, Hash: head.Hash}}
		w.stop(nodes[1])
		w.keepUp(p.Node, w.reopen(full), w.reopen(nodes[1]))
	}, shortRetention)
}

func TestFullNodesThatWereAwayTogetherGoOn(t *testing.T) {
	for _, mutual := range []bool{false, true} {
		t.Run(fmt.Sprint("naming each other=", mutual), func(t *testing.T) {
			simulate(t, func(w *world) {
				p := w.runProducer(node.Config{})
				nodes := append(w.addMany(2, api.Full), w.add("light", api.Light))
				w.keepUp(p, nodes...)
				w.stop(nodes...) // the light node has blocks in their fraud window
				w.outlast()
				if mutual {
					nodes[0].Config.Peers, nodes[1].Config.Peers = addresses(nodes[1]), addresses(nodes[0])
				}
				w.sim.Partition(p.Name) // so that they meet each other first
				for i, n := range nodes {
					nodes[i] = w.reopen(n)
				}
				nodes = append(nodes, w.naming("new-light", api.Light, nodes[0]), w.naming("new-full", api.Full, nodes[1]))
				time.Sleep(time.Minute)
				w.sim.Heal()
				w.keepUp(p, nodes...)
			}, shortRetention)
		})
	}
}

func TestAnArchiveDoesNotDragNewNodesToTheFirstBlock(t *testing.T) {
	for _, archive := range []api.Role{api.Producer, api.Full} {
		t.Run(string(archive), func(t *testing.T) {
			simulate(t, func(w *world) {
				p := w.runProducer(node.Config{Archive: archive == api.Producer})
				full := w.open("full", node.Config{Role: api.Full, Archive: archive == api.Full}, seam.Hooks{})
				w.outlast()
				lights := []*localnet.Node{w.naming("naming-full", api.Light, full), w.naming("naming-producer", api.Light, p)}
				second := w.open("second-archive", node.Config{Role: api.Full, Archive: true}, seam.Hooks{})
				w.keepUp(p, append(lights, second)...)
				for _, light := range lights {
					if now := w.progress(light); now.Anchor < 20 {
						w.Errorf("%s reports %+v", light.Name, now)
					}
				}
				if now := w.progress(second); now.Anchor != 1 {
					w.Errorf("a new archive leaves out what another has: %+v", now)
				}
			}, shortRetention)
		})
	}
}

func TestNewFullNodesDoNotRenewTheRetention(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.runProducer(node.Config{})
		first := must(p.Submit(w.Context(), "", []byte("first")))
		var fulls []*localnet.Node
		for i := range 4 {
			fulls = append(fulls, w.add(fmt.Sprint("full-", i), api.Full))
			if time.Sleep(w.Network.Retention / 2); i > 0 {
				w.stop(fulls[i-1])
			}
		}
		last := fulls[len(fulls)-1]
		if _, err := last.Blob(w.Context(), first.ID); httpStatus(err) != http.StatusGone || w.progress(last).Anchor < 20 {
			w.Errorf("the last reports %+v, and of the first blob: %v", w.progress(last), err)
		}
	}, shortRetention)
}

func TestALightNodeFollowsAReplacedFullNodeOnlyIfItsOperatorNamesIt(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.runProducer(node.Config{})
		old := w.add("old", api.Full)
		light := w.naming("light", api.Light, p, old)
		w.keepUp(p, light)
		w.stop(old)
		time.Sleep(10 * time.Second)
		head := must(p.Block(w.Context(), mainChain, w.progress(p).Head))
		replacement := w.open("replacement", node.Config{Role: api.Full, Trust: []node.Anchor{{Chain: mainChain, Height: head.Height, Hash: head.Hash}}}, seam.Hooks{})
		w.stalls(light, "not_run", "name it with --peer")
		w.stop(light) // a restart is no absence
		light = w.reopen(light)
		w.outlast()
		if w.stalls(light, "not_run", "name it with --peer"); w.progress(light).Anchor != 1 {
			w.Errorf("it skipped on a stranger's word: %+v", w.progress(light))
		}
		w.stop(light)
		light = w.naming("light", api.Light, p, old, replacement)
		if w.keepUp(p, light); w.progress(light).Anchor != head.Height {
			w.Errorf("the replacement started at %d, and the light node reports %+v", head.Height, w.progress(light))
		}
	}, shortRetention)
}

func TestANamedPeerCannotPromoteItselfToOrderASkip(t *testing.T) {
	simulate(t, func(w *world) {
		host, blocks := w.host(true), w.forge(3, 100, 0)
		a := &accomplice{gives: func(height uint64) bool { return height != 2 }}
		backends := map[chain.Hash]protocol.Backend{w.Network.Chains[0].ID: a}
		protocol.Serve(host, protocol.Role{}, backends)
		overlay := must(p2p.Join(host, p2p.OverlayConfig{Server: true}))
		defer func() { _ = errors.Join(overlay.Close(), host.Close()) }()
		full := w.join("full", node.Config{Role: api.Full, Peers: []string{fmt.Sprintf("%s/p2p/%s", host.Info().Addrs[0], host.Info().ID)}}, seam.Hooks{})
		time.Sleep(time.Minute)
		a.add(blocks...)
		a.anchor.Store(3)
		w.reach(2, api.Unavailable, full)
		a.tail.Store(3)
		protocol.Serve(host, protocol.Role{Full: true}, backends)
		if time.Sleep(3 * furtherWait); w.progress(full).Anchor != 1 {
			w.Errorf("it skipped: %+v", w.progress(full))
		}
	})
}
