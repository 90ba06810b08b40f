package trials

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// The helpers of the trials of the trust rules, which run with the default fraud
// window of 10 s and so a further wait of 30 s.

const furtherWait = 30 * time.Second

// runProducer starts a real producer that makes a block every block time.
func (w *world) runProducer(config node.Config) *localnet.Node {
	w.Helper()
	config.Role = api.Producer
	return w.open(localnet.ProducerName(mainChain), config, seam.Hooks{})
}

// naming starts a node whose only --peers are these nodes.
func (w *world) naming(name string, role api.Role, peers ...*localnet.Node) *localnet.Node {
	w.Helper()
	return w.open(name, node.Config{Role: role, Peers: addresses(peers...)}, seam.Hooks{})
}

func addresses(nodes ...*localnet.Node) []string {
	return convert.Each(nodes, func(n *localnet.Node) string { return n.Address })
}

// reopen starts a stopped node again, as it was.
func (w *world) reopen(n *localnet.Node) *localnet.Node {
	w.Helper()
	return w.open(n.Name, n.Config, seam.Hooks{})
}

// keepUp waits until nodes have accepted a block that the producer has yet to make.
func (w *world) keepUp(p *localnet.Node, nodes ...*localnet.Node) {
	w.Helper()
	height := w.progress(p).Head + 1
	for _, n := range nodes {
		w.until(fmt.Sprintf("%s has accepted block %d or a later one", n.Name, height), func() error {
			if now := w.progress(n); now.Accepted < height {
				return fmt.Errorf("it reports %+v", now)
			}
			return nil
		})
	}
}

// outlast lets everything that is signed now expire.
func (w *world) outlast() { time.Sleep(w.Network.Retention * 3 / 2) }

// stalls waits until a node's health check and status both give a reason that
// has this code and these words.
func (w *world) stalls(n *localnet.Node, code, words string) {
	w.Helper()
	w.until(n.Name+" says why it does not advance", func() error {
		if now := w.progress(n); now.Waiting != code || !now.Stalled || !strings.Contains(now.Reason, words) {
			return fmt.Errorf("it reports %+v", now)
		}
		return unhealthy(n.Health(w.Context()), words)
	})
}

// minted returns a ledger in which a thief has money from nowhere.
func (w *world) minted() *ledger.Tree {
	return new(must(ledger.Opening(ledger.Transfers{}, []ledger.Balance{{Address: ledger.Address{7}, Amount: 1 << 50}})))
}

// sign makes the block after parent, which may be nil, at a time. It claims to
// lead from one ledger to another, and is valid only if both are the same. A nil
// ledger is the opening one.
func (w *world) sign(parent *chain.Header, at time.Time, before, after *ledger.Tree) *chain.Block {
	c := w.Network.Chains[0]
	opening := must(c.Opening())
	draft := must(c.NewDraft(parent, *cmp.Or(before, &opening)))
	must(draft.AddBlob("", []byte("forged")))
	header, data := draft.Finish(at)
	header.RootAfter = cmp.Or(after, &opening).Root()
	return must(chain.Seal(header, data, w.producerKey()))
}

func (w *world) header(n *localnet.Node, height uint64) *chain.Header {
	return &must(w.stranger(n).Headers(w.limited(), peerOf(n), w.Network.Chains[0].ID, height, height))[0]
}

// forbidBlock fails the test if a node has accepted this very block, now or later.
func (w *world) forbidBlock(forged *chain.Block, n *localnet.Node) {
	check := func() {
		if block, _ := n.Block(w.Context(), mainChain, forged.Header.Height); block.Status == api.Accepted && block.Hash == forged.Header.Hash() {
			w.Errorf("%s accepted the forged block %d", n.Name, block.Height)
		}
	}
	w.listen(n, func(event api.Event) {
		if event.Status == api.Accepted && event.Height == forged.Header.Height {
			check()
		}
	})
	check()
}
