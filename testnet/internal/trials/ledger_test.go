package trials

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/store"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

func nthAddress(n uint64) ledger.Address { return sha256.Sum256(binary.BigEndian.AppendUint64(nil, n)) }

// openWith gives so many more accounts of main a balance of 1. No node may be running.
func (w *world) openWith(accounts uint64) {
	entry := w.Network.Chains[0].Entry
	for n := range accounts {
		entry.Balances = append(entry.Balances, ledger.Balance{Address: nthAddress(n), Amount: 1})
	}
	w.Network = must(chain.NewNetwork(w.Network.Parameters, []chain.Entry{entry}))
}

// payingEach fills each block with so many transfers of 1, to the addresses in turn.
func (w *world) payingEach(chainName string, perBlock int) func(*chain.Draft) {
	id := must(w.Network.Chain(chainName)).ID
	return func(draft *chain.Draft) {
		first := must(draft.State().Account(ledger.AddressOf(w.Account))).Nonce
		for nonce := first; nonce < first+uint64(perBlock); nonce++ {
			if err := draft.AddTransaction(ledger.SignTransfer(w.Account, id, nthAddress(nonce), 1, nonce).Transaction()); err != nil {
				w.Error(err)
			}
		}
	}
}

func (w *world) hasBalance(n *localnet.Node, address ledger.Address, want uint64) {
	w.Helper()
	w.until(fmt.Sprintf("%s shows a balance of %d", n.Name, want), func() error {
		account, err := n.Account(w.Context(), mainChain, address)
		if err == nil && account.Balance != want {
			w.Fatalf("%s has the account %+v", n.Name, account)
		}
		return err
	})
}

// rationed gives pages of the ledger while its ration lasts.
type rationed struct {
	protocol.Backend
	left, given *atomic.Int64
}

func ration(left, given *atomic.Int64) seam.Hooks {
	return seam.Hooks{Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend {
		return rationed{honest, left, given}
	}}
}

func (r rationed) Ledger(ctx context.Context, height uint64) (ledger.Tree, error) {
	if r.left.Add(-1) < 0 {
		return ledger.Tree{}, errors.New("no more")
	}
	r.given.Add(1)
	return r.Backend.Ledger(ctx, height)
}

func TestLedgerDownloadGoesOnWithAnotherPeerAndAfterARestart(t *testing.T) {
	simulate(t, func(w *world) {
		const pages, anchor = 4, 3
		w.openWith(3500*pages - 100)
		var left [2]atomic.Int64
		var given atomic.Int64
		first := w.join("first", node.Config{Role: api.Full}, ration(&left[0], &given))
		second := w.join("second", node.Config{Role: api.Full}, ration(&left[1], &given))
		p := w.produce(script{fill: w.payingEach(mainChain, 2)})
		w.upTo(p, 9)
		w.reach(9, api.Accepted, first, second)
		w.stop(p.Node)

		left[0].Store(1)
		left[1].Store(1)
		trust := []node.Anchor{{Chain: mainChain, Height: anchor, Hash: w.reach(anchor, api.Accepted, first).Hash}}
		joiner := w.join("joiner", node.Config{Role: api.Full, Trust: trust}, seam.Hooks{})
		w.waitsFor(joiner, mainChain, "cannot_run")
		w.check(joiner.Stop())
		left[1].Store(pages)
		joiner = w.join("joiner", joiner.Config, seam.Hooks{})
		if w.reach(9, api.Accepted, joiner); given.Load() != pages {
			w.Errorf("a ledger of %d pages took %d", pages, given.Load())
		}
		w.hasBalance(joiner, nthAddress(17), 2)
		w.hasBalance(joiner, nthAddress(18), 1)
	})
}

// dawdling takes its time over each page.
type dawdling struct {
	protocol.Backend
	asked *atomic.Int64
}

func (d dawdling) Ledger(ctx context.Context, height uint64) (ledger.Tree, error) {
	d.asked.Add(1)
	broadcast.Wait(ctx, 30*time.Second, nil)
	return d.Backend.Ledger(ctx, height)
}

func TestLedgerDownloadSaysHowFarItIsAndLeavesASlowPeer(t *testing.T) {
	simulate(t, func(w *world) {
		w.openWith(3500*3 - 100)
		var asked [2]atomic.Int64
		slow := func(i int) seam.Hooks {
			return seam.Hooks{Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend {
				return dawdling{honest, &asked[i]}
			}}
		}
		first, second := w.join("first", node.Config{Role: api.Full}, slow(0)), w.join("second", node.Config{Role: api.Full}, slow(1))
		w.upTo(w.produce(script{fill: w.payingEach(mainChain, 1)}), 2)
		trust := []node.Anchor{{Chain: mainChain, Height: 2, Hash: w.reach(2, api.Accepted, first, second).Hash}}
		joiner := w.join("joiner", node.Config{Role: api.Full, Trust: trust}, seam.Hooks{})
		if status := w.waitsFor(joiner, mainChain, "fetching_ledger"); status.Stalled || !strings.Contains(status.Reason, "%") {
			w.Errorf("it says %+v", status)
		}
		if w.reach(2, api.Accepted, joiner); asked[0].Load() > 1 || asked[1].Load() > 1 {
			w.Errorf("the slow peers were asked for %d and %d pages", asked[0].Load(), asked[1].Load())
		}
	})
}

// loseTiles deletes all of main's ledger but its roots from the home of a node that has stopped.
func (w *world) loseTiles(n *localnet.Node, role string) {
	home := must(store.Open(w.home(n.Name), store.Owner{Role: role, Network: w.Network.ID.String()}, slog.New(slog.DiscardHandler)))
	tiles := fmt.Sprintf("/%x/ledger2/tile", w.Network.Chains[0].ID[:8])
	w.check(errors.Join(home.DeleteRange(tiles+"/", tiles+"0"), home.Close()))
}

func TestDamagedLedgerIsNoVerdictAndIsFetchedAgain(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		producer := w.add(localnet.ProducerName(mainChain), api.Producer)
		pay := func(nonce uint64) (uint64, error) {
			return producer.Transfer(w.Context(), ledger.SignTransfer(w.Account, w.Network.Chains[0].ID, nthAddress(0), 1, nonce))
		}
		w.reach(must(pay(0)), api.Accepted, full)

		w.stop(full)
		w.loseTiles(full, "full node")
		height := must(pay(1))
		full = w.restart(full, seam.Hooks{})
		w.reach(height, api.Accepted, full)
		w.hasBalance(full, nthAddress(0), 2)

		w.stop(producer)
		w.loseTiles(producer, "producer")
		producer = w.restart(producer, seam.Hooks{})
		if _, err := pay(2); httpStatus(err) != http.StatusServiceUnavailable {
			w.Fatalf("a valid transfer on a damaged ledger: %v", err)
		}
		w.until("the producer takes it", func() (err error) { height, err = pay(2); return err })
		w.reach(height, api.Accepted, full)
		w.hasBalance(full, nthAddress(0), 3)
		for _, n := range []*localnet.Node{full, producer} {
			status := must(n.Status(w.Context()))
			if status.Chains[mainChain].InvalidFrom > 0 || slices.ContainsFunc(status.Warnings, func(w api.Warning) bool { return w.Code == "ledger_damaged" }) {
				w.Errorf("%s ends with %+v", n.Name, status)
			}
		}
	})
}

func TestEarlierStatesGoWithTheirBlocks(t *testing.T) {
	simulate(t, func(w *world) {
		w.openWith(500)
		full := w.add("full", api.Full)
		p := w.produce(script{fill: w.payingEach(mainChain, 4), config: node.Config{BlockTime: 10 * time.Second}})
		var sizes [2]float64
		for i := range sizes {
			w.upTo(p, uint64(20*(i+1)))
			sizes[i] = w.metric(full, "colonnade_chain_bytes")
		}
		if sizes[1] > 1.3*sizes[0] {
			w.Errorf("the chain takes %v bytes", sizes)
		}
	}, shortRetention)
}
