package trials

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

// unhealthy returns nil for a 503 that gives this reason.
func unhealthy(health error, reason string) error {
	if httpStatus(health) != http.StatusServiceUnavailable || !strings.Contains(health.Error(), reason) {
		return errors.Join(fmt.Errorf("it does not say %q", reason), health)
	}
	return nil
}

func TestANodeServesAloneAndRejoinsThroughRememberedPeers(t *testing.T) {
	simulate(t, func(w *world) {
		first, second := w.add("first", api.Full), w.add("second", api.Full)
		p := w.produce(script{size: 4 << 10})
		light := w.add("light", api.Light)
		w.upTo(p, 2)
		w.reach(2, api.Accepted, second, light)
		w.hasPeers(light, 2)
		blobs := must(second.Blobs(w.Context(), mainChain, 2, ""))
		w.check(p.Stop())
		w.stop(first, second, light)

		// Its only --peer is gone for good.
		light = w.open("light", light.Config, seam.Hooks{})
		w.reach(2, api.Accepted, light)
		w.until("it says that it is alone", func() error { return unhealthy(light.Health(w.Context()), "no peers") })
		second = w.open("second", second.Config, seam.Hooks{})
		if _, err := second.Blob(w.Context(), blobs[0].ID); err != nil {
			w.Errorf("a full node does not serve what it has: %v", err)
		}
		p = w.produce(script{size: 4 << 10})
		w.upTo(p, 4)
		w.reach(4, api.Accepted, light)
	})
}

func TestCatchUpIsNewestFirstDespiteBadPeers(t *testing.T) {
	const blocks = 600 // more than one request for headers
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		p := w.produce(script{config: node.Config{BlockTime: 10 * time.Millisecond}})
		staller := w.join("staller", node.Config{Role: api.Full}, mischief.NoHeaders.Hooks())
		w.upTo(p, blocks)
		w.reach(blocks, api.Accepted, full, staller)
		braggart := w.open("braggart", node.Config{Role: api.Full, Trust: []node.Anchor{{Chain: mainChain, Height: blocks, Hash: w.reach(blocks, api.Accepted, full).Hash}}},
			mischief.FalseHead.Hooks())

		var seen tally
		light := w.open("light", node.Config{Role: api.Light, Peers: []string{staller.Address, braggart.Address}}, seen.hooks())
		w.reach(blocks, api.Accepted, light)
		if status := w.progress(light); status.Head != blocks || status.Anchor != 1 {
			w.Errorf("it ends at %+v", status)
		}
		seen.mu.Lock()
		defer seen.mu.Unlock()
		if len(seen.order) != blocks || slices.Index(seen.order, blocks-20) > slices.Index(seen.order, 20) {
			w.Errorf("it sampled in the order %v", seen.order)
		}
	})
}

func TestAPeerThatClaimsAFalseHeadIsDropped(t *testing.T) {
	simulate(t, func(w *world) {
		w.join("braggart", node.Config{Role: api.Full}, mischief.FalseHead.Hooks())
		light := w.add("light", api.Light)
		w.add("full", api.Full)
		w.hasPeers(light, 2)
		p := w.produce(script{})
		w.hasPeers(p.Node, 2)
		w.upTo(p, 2)
		w.metricReaches(light, "colonnade_peers_dropped_total", 1)
		if w.reach(2, api.Accepted, light); w.progress(light).Head != 2 {
			w.Errorf("it ends at %+v", w.progress(light))
		}
	})
}

func TestAPartitionHeals(t *testing.T) {
	simulate(t, func(w *world) {
		fulls := w.addMany(2, api.Full)
		p, custodians := w.custodians(3, script{size: 8 << 10})
		lights := w.addMany(2, api.Light)
		w.upTo(p, 2)
		w.reach(2, api.Accepted, slices.Concat(lights, custodians, fulls)...)

		w.sim.Partition(fulls[1].Name, custodians[2].Name, lights[1].Name)
		w.upTo(p, 8)
		if w.reach(8, api.Accepted, lights[0]); w.progress(lights[1]).Head != 2 {
			w.Fatal("the partition leaks")
		}
		// No further block comes, so what gossip missed must be pulled.
		w.sim.Heal()
		w.reach(8, api.Accepted, slices.Concat(lights, custodians, fulls)...)
	})
}

func TestAThirdOfTheCustodiansIsReplacedEveryTenBlocks(t *testing.T) {
	w := newWorld(t)
	w.add("full", api.Full)
	p, custodians := w.custodians(6, script{size: 4 << 10})
	lights := w.addMany(2, api.Light)
	for round := range 4 { // past the end of an epoch
		w.upTo(p, uint64(10*round+10))
		w.stop(custodians[:2]...)
		custodians = append(custodians[2:], w.add(fmt.Sprint("new-a-", round), api.Custodian), w.add(fmt.Sprint("new-b-", round), api.Custodian))
	}
	w.reach(40, api.Accepted, slices.Concat(lights, custodians)...)
}

// paying makes every block move 1 to a new account.
func (w *world) paying() func(*chain.Draft) {
	return func(draft *chain.Draft) {
		to := ledger.AddressOf(ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%032d", draft.Height())))
		if err := draft.AddTransaction(ledger.SignTransfer(w.Account, w.Network.Chains[0].ID, to, 1, draft.Height()-1).Transaction()); err != nil {
			w.Error(err)
		}
	}
}

func (w *world) paid(n *localnet.Node, blocks uint64) {
	w.Helper()
	account, err := n.Account(w.Context(), mainChain, ledger.AddressOf(w.Account))
	if err != nil || account.Balance != localnet.OpeningBalance-blocks || account.Nonce != blocks {
		w.Errorf("after %d blocks %s has %+v, %v", blocks, n.Name, account, err)
	}
}

func TestLateNodesStartFromAnAnchor(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		p := w.produce(script{size: 2 << 10, fill: w.paying()})
		w.upTo(p, 5)
		w.reach(5, api.Accepted, full)
		w.until("the old blocks are pruned", w.prunedAt(4, full, p.Node))
		lateFull := w.join("late-full", node.Config{Role: api.Full, Archive: true}, seam.Hooks{})
		lateLight := w.join("late-light", node.Config{Role: api.Light, Archive: true}, seam.Hooks{})
		w.reach(5, api.Accepted, lateFull, lateLight)
		w.stop(full)
		w.upTo(p, 7)
		w.reach(7, api.Accepted, lateFull, lateLight)
		for _, n := range []*localnet.Node{lateFull, lateLight} {
			if w.paid(n, 7); w.progress(n).Anchor != 5 {
				w.Errorf("%s reports %+v", n.Name, w.progress(n))
			}
		}
	}, shortRetention)
}

// flowing lets a producer go on at its own pace, until a condition holds.
func (w *world) flowing(p *producer, what string, condition func() error) {
	w.Helper()
	w.until(what, func() error {
		p.allow(w.progress(p.Node).Head + 1)
		return condition()
	})
}

func (w *world) prunedAt(height uint64, nodes ...*localnet.Node) func() error {
	return func() error {
		for _, n := range nodes {
			if _, err := n.Block(w.Context(), mainChain, height); httpStatus(err) != http.StatusGone {
				return errors.Join(fmt.Errorf("%s has not pruned block %d", n.Name, height), err)
			}
		}
		return nil
	}
}

func TestNodesThatWereAwayBeyondTheRetentionAnchorAgain(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		away := []*localnet.Node{w.add("away-full", api.Full), w.add("away-light", api.Light)}
		p := w.produce(script{size: 1 << 10})
		w.upTo(p, 2)
		w.reach(2, api.Accepted, away...)
		w.stop(away...)
		// A full node of another chain has no say in where this one starts.
		other := must(chain.NewNetwork(w.Network.Parameters, []chain.Entry{{Name: "other", Producer: ledger.AddressOf(w.Account)}}))
		w.join("foreign", node.Config{Role: api.Full, Network: other}, seam.Hooks{})
		w.flowing(p, "what they missed is long gone", w.prunedAt(10, full, p.Node))
		for i, n := range away {
			away[i] = w.open(n.Name, n.Config, seam.Hooks{})
		}
		w.flowing(p, "they accept again", func() error {
			for _, n := range away {
				if now := w.progress(n); now.Anchor <= 10 || now.Accepted < now.Anchor {
					return fmt.Errorf("%s reports %+v", n.Name, now)
				}
			}
			return nil
		})
	}, shortRetention)
}

func TestAReplayedFirstHeaderDoesNotStrandANewNode(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		p := w.produce(script{})
		w.upTo(p, 1)
		first := must(w.stranger(p.Node).Headers(w.limited(), peerOf(p.Node), w.Network.Chains[0].ID, 1, 1))[0]
		w.flowing(p, "the first blocks are long gone", w.prunedAt(3, full, p.Node))
		a := w.accomplice(func(uint64) bool { return false })
		a.add(&chain.Block{Header: first})
		light := w.join("light", node.Config{Role: api.Light, Peers: []string{a.address}}, seam.Hooks{})
		w.reach(1, api.Unavailable, light)
		a.leave()
		w.stop(light)
		light = w.join("light", node.Config{Role: api.Light}, seam.Hooks{})
		w.flowing(p, "it accepts", func() error {
			if now := w.progress(light); now.Accepted == 0 {
				return fmt.Errorf("it reports %+v", now)
			}
			return nil
		})
	}, shortRetention)
}

func TestNodesThatWereThereNeverSkipAWithheldBlock(t *testing.T) {
	simulate(t, func(w *world) {
		full, light := w.add("full", api.Full), w.add("light", api.Light)
		p := w.produce(script{size: 16 << 10, plan: map[uint64]mischief.Act{2: mischief.Withhold}})
		w.upTo(p, 2)
		w.reach(2, api.Unavailable, full, light)
		w.forbid(2, full, light)
		w.flowing(p, "the producer has long forgotten it", w.prunedAt(10, p.Node))
		for _, n := range []*localnet.Node{full, light} {
			if now := w.progress(n); now.Anchor != 1 || now.Accepted > 1 {
				w.Errorf("%s reports %+v", n.Name, now)
			}
		}
	}, shortRetention)
}

func TestTrustNamesTheAnchor(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		p := w.produce(script{fill: w.paying()})
		w.upTo(p, 6)
		w.reach(6, api.Accepted, full)
		anchor := node.Anchor{Chain: mainChain, Height: 4, Hash: w.reach(4, api.Accepted, full).Hash}
		for _, role := range []api.Role{api.Full, api.Light} {
			n := w.join("trusting-"+string(role), node.Config{Role: role, Trust: []node.Anchor{anchor}}, seam.Hooks{})
			w.reach(6, api.Accepted, n)
			if _, err := n.Block(w.Context(), mainChain, 3); w.progress(n).Anchor != 4 || httpStatus(err) != http.StatusGone {
				w.Errorf("%s reports %+v, and of block 3: %v", n.Name, w.progress(n), err)
			}
			w.paid(n, 6)
		}
		anchor.Hash[0] ^= 1
		w.endsWith(w.open("misled", node.Config{Role: api.Light, Trust: []node.Anchor{anchor}}, seam.Hooks{}), "not the trusted")
	})
}

func (w *world) endsWith(n *localnet.Node, reason string) {
	w.Helper()
	select {
	case <-n.Ended():
	case <-w.limited().Done():
	}
	if err := n.Stop(); err == nil || !strings.Contains(err.Error(), reason) {
		w.Fatalf("it ended with %v, want %q", err, reason)
	}
}

func TestARestoredProducerRefusesToSignUntilItRecovers(t *testing.T) {
	w := newWorld(t)
	full := w.add("full", api.Full)
	run := func(config node.Config) *producer { return w.produce(script{fill: w.paying(), config: config}) }
	p := run(node.Config{})
	w.upTo(p, 2)
	w.check(p.Stop())
	w.copyDir(w.home(p.Name), w.home("backup"))
	p = run(node.Config{})
	w.upTo(p, 5)
	w.reach(5, api.Accepted, full)
	w.check(p.Stop())
	w.copyDir(w.home("backup"), w.home(p.Name))

	// The one peer that knows better is down at first, and still it must not take
	// the chain to end at 2.
	w.stop(full)
	newcomer := w.open("newcomer", node.Config{Role: api.Custodian, Peers: []string{}}, seam.Hooks{})
	p = run(node.Config{Peers: []string{full.Address, newcomer.Address}})
	w.hasPeers(p.Node, 1)
	p.allow(10)
	w.until("it says why it waits", func() error { return unhealthy(p.Health(w.Context()), "asking its peers") })
	full = w.restart(full, seam.Hooks{})
	w.endsWith(p.Node, "refusing to sign")

	p = run(node.Config{Recover: true})
	w.upTo(p, 7)
	w.reach(7, api.Accepted, full)
	w.paid(full, 7)
}
