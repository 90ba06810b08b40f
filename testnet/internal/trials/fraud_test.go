package trials

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

func (w *world) fraudAt(n *localnet.Node) fraudproof.Fraud {
	w.Helper()
	file, err := n.FraudProof(w.Context(), mainChain)
	w.check(err)
	fraud, err := must(fraudproof.ParseFile(file)).Check(w.Network)
	w.check(err)
	return fraud
}

func TestProofsReachEveryone(t *testing.T) {
	for _, act := range []mischief.Act{mischief.Fraud, mischief.Equivocate} {
		t.Run(string(act), func(t *testing.T) {
			w := newWorld(t)
			full, light := w.add("full", api.Full), w.add("light", api.Light)
			p := w.produce(script{size: 8 << 10, plan: map[uint64]mischief.Act{2: act}})
			w.hasPeers(p.Node, 1)
			w.upTo(p, 1)
			w.reach(1, api.Accepted, light)
			if act == mischief.Fraud { // the first of two headers may well be accepted
				w.forbid(2, light, full)
			}
			w.upTo(p, 4)
			w.reach(2, api.Invalid, light, full)
			w.reach(4, api.Invalid, light, full)
			w.check(p.Stop())

			// It hears of the proof before it has any header.
			late := w.add("late", api.Light)
			w.forbid(2, late)
			w.reach(2, api.Invalid, late)
			w.reach(3, api.Invalid, late)
			w.reach(1, api.Accepted, late)
			once, err := node.Sample(w.limited(), node.SampleConfig{Chain: w.Network.Chains[0], Peers: w.bootstrap})
			if err != nil || once.Status != api.Invalid || once.Fraud.Height != 2 {
				t.Errorf("a passing sampler got %+v, %v", once, err)
			}

			w.stop(full, late)
			light = w.restart(light, seam.Hooks{})
			if status := w.progress(light); status.InvalidFrom != 2 || status.Accepted != 1 || w.fraudAt(light).Height != 2 {
				t.Errorf("restarted and alone, it says %+v", status)
			}
			w.reach(4, api.Invalid, light)
		})
	}
}

func TestAConvictedBlockStaysReadable(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.produce(script{size: 8 << 10, plan: map[uint64]mischief.Act{1: mischief.Fraud}})
		light := w.add("light", api.Light)
		if _, err := light.FraudProof(w.Context(), mainChain); httpStatus(err) != http.StatusNotFound {
			w.Errorf("before any fraud: %v", err)
		}
		w.add("full", api.Full)
		w.upTo(p, 1)
		w.reach(1, api.Invalid, light)
		if blobs, err := light.Blobs(w.Context(), mainChain, 1, "filler"); err != nil || len(blobs) != 1 {
			w.Errorf("read %d blobs, %v", len(blobs), err)
		}
	})
}

func TestALyingFullNodeCannotHideAProof(t *testing.T) {
	simulate(t, func(w *world) {
		liar := w.join("liar", node.Config{Role: api.Full}, mischief.Whitewash.Hooks())
		honest := w.add("honest", api.Full)
		p := w.produce(script{size: 8 << 10, plan: map[uint64]mischief.Act{2: mischief.Fraud}})
		w.upTo(p, 3)
		w.reach(3, api.Invalid, liar, honest)
		// Gossip is over, and the liar is the only peer that these are given.
		for i := range 3 {
			light := w.open(fmt.Sprint("light-", i), node.Config{Role: api.Light}, seam.Hooks{})
			w.forbid(2, light)
			w.reach(2, api.Invalid, light)
			w.reach(1, api.Accepted, light)
		}
	})
}

func TestALightNodeChecksTheWitnessOfABalance(t *testing.T) {
	simulate(t, func(w *world) {
		rich := ledger.AddressOf(w.Account)
		forged := must(ledger.Opening(ledger.Transfers{}, []ledger.Balance{{Address: rich, Amount: 1}}))
		w.join("liar", node.Config{Role: api.Full}, mischief.ForgedLedger(forged))
		light := w.add("light", api.Light)
		p := w.produce(script{})
		w.upTo(p, 1)
		w.reach(1, api.Accepted, light)
		w.check(p.Stop())
		if account, err := light.Account(w.Context(), mainChain, rich); httpStatus(err) != http.StatusServiceUnavailable {
			w.Fatalf("with only a liar to ask, it says %+v, %v", account, err)
		}
		w.add("honest", api.Full)
		w.until("the balance is proved", func() error {
			account, err := light.Account(w.Context(), mainChain, rich)
			if err == nil && account != (api.Account{Address: rich, Balance: localnet.OpeningBalance, Height: 1}) {
				w.Fatalf("the account is %+v", account)
			}
			return err
		})
	})
}

// blinkered reaches only some of its connected peers.
type blinkered struct {
	das.Network
	hidden *sync.Map
}

func (b blinkered) Connected() []das.Peer {
	return slices.DeleteFunc(b.Network.Connected(), func(peer das.Peer) bool { _, hidden := b.hidden.Load(peer); return hidden })
}

func peerOf(n *localnet.Node) das.Peer { return das.Peer(must(peer.AddrInfoFromString(n.Address)).ID) }

func TestTwoFullNodesRebuildWhatNeitherCanAlone(t *testing.T) {
	const size, k, lightsEach = 64 << 10, 64, 4
	simulate(t, func(w *world) {
		var hidden [2]sync.Map
		var fulls, lights []*localnet.Node
		for i := range hidden {
			fulls = append(fulls, w.join(fmt.Sprint("full-", i), node.Config{Role: api.Full}, seam.Hooks{
				Network: func(honest das.Network) das.Network { return blinkered{honest, &hidden[i]} },
			}))
		}
		w.bootstrap = []string{fulls[0].Address, fulls[1].Address}
		for i, light := range w.addMany(2*lightsEach, api.Light) {
			hidden[i%2].Store(peerOf(light), true)
			lights = append(lights, light)
		}
		w.forbid(1, lights...)
		p := w.produce(script{size: size, plan: map[uint64]mischief.Act{1: mischief.Rescue}})
		w.upTo(p, 1)
		w.reach(1, api.Invalid, slices.Concat(lights, fulls)...)

		if block := w.reach(1, api.Invalid, lights[0]); block.Columns != k || lightsEach*len(block.Samples) >= k {
			w.Fatalf("the light nodes of one full node could do without the other's: %+v", block)
		}
		rebuilt := w.metric(fulls[0], `colonnade_rebuilds_total.*"samples"`) + w.metric(fulls[1], `colonnade_rebuilds_total.*"samples"`)
		if reason := w.fraudAt(lights[0]).Reason; rebuilt == 0 || !strings.Contains(reason, "overspends") {
			w.Errorf("%v rebuilds from samples, and the fraud is %q", rebuilt, reason)
		}
	})
}

func TestARebuiltBlockGoesBackToItsCustodians(t *testing.T) {
	simulate(t, func(w *world) {
		p, custodians := w.custodians(2, script{size: 4 << 10, plan: map[uint64]mischief.Act{1: mischief.Rescue}})
		lights := w.addMany(6, api.Light)
		w.upTo(p, 1)
		w.reach(1, api.Available, lights...)
		w.reach(1, api.Unavailable, custodians...)
		w.check(p.Stop())

		full := w.add("full", api.Full)
		w.reach(1, api.Invalid, slices.Concat(lights, custodians)...)
		w.metricReaches(full, `colonnade_placements_total.*"placed"`, 2*das.Groups)
		w.stop(append(lights, full)...)
		if blobs, err := custodians[0].Blobs(w.Context(), mainChain, 1, "filler"); err != nil || len(blobs) != 1 {
			w.Errorf("the custodians alone gave %d blobs, %v", len(blobs), err)
		}
	})
}
