package trials

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/virtualnet"
)

const floodChain = "flood"

// simulateChains is [simulate] with more chains than main.
func simulateChains(t *testing.T, others []string, test func(*world), tune ...func(*chain.Parameters)) {
	sim.Run(t, func(t *testing.T, machines *sim.World) {
		net := virtualnet.New(t, machines, tuned(chain.DefaultParameters("chains"), tune), append([]string{mainChain}, others...)...)
		test(&world{T: t, Net: net.Net, sim: net, patience: virtualPatience})
	})
}

func numberedChains(count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprint("chain-", i))
	}
	return names
}

func (w *world) progressOn(n *localnet.Node, chainName string) api.ChainStatus {
	w.Helper()
	status, err := n.Status(w.Context())
	w.check(err)
	return status.Chains[chainName]
}

func (w *world) waitsFor(n *localnet.Node, chainName, code string) (status api.ChainStatus) {
	w.Helper()
	w.until(fmt.Sprintf("%s of %s says %s", chainName, n.Name, code), func() error {
		if status = w.progressOn(n, chainName); status.Waiting != code {
			return fmt.Errorf("it is %+v", status)
		}
		return nil
	})
	return status
}

func (w *world) accepts(n *localnet.Node, chainName string, height uint64) {
	w.Helper()
	w.until(fmt.Sprintf("%s has accepted block %d of %s", n.Name, height, chainName), func() error {
		if status := w.progressOn(n, chainName); status.Accepted < height {
			return fmt.Errorf("it is %+v", status)
		}
		return nil
	})
}

func TestFloodingChainWaitsAtItsQuotaBesideAnHonestOne(t *testing.T) {
	const blockSize, quota, blocks = 32 << 10, 256 << 10, 12
	simulateChains(t, []string{floodChain}, func(w *world) {
		full := w.join("full", node.Config{Role: api.Full, ChainQuota: quota}, seam.Hooks{})
		honest := w.produce(script{size: 1 << 10})
		flood := w.produce(script{fill: w.payingEach(floodChain, blockSize/chain.RecordSize), config: node.Config{Chain: floodChain}})
		w.upTo(flood, blocks)
		waiting := w.waitsFor(full, floodChain, "over_quota")
		w.upTo(honest, 15)
		w.reach(15, api.Accepted, full)

		// What the last block changed in the ledger may lie beyond the quota.
		size, now := w.metric(full, `colonnade_chain_bytes\{chain="flood`), w.progressOn(full, floodChain)
		if size > quota+blockSize || size < quota-2*blockSize || now.Accepted != waiting.Accepted || now.Head != blocks || now.Unavailable > 0 {
			w.Errorf("the flooding chain takes %v bytes and is at %+v", size, now)
		}
		if !now.Stalled || !strings.Contains(now.Reason, "--chain-quota") || full.Health(w.Context()) != nil || full.Health(w.Context(), floodChain) == nil {
			w.Errorf("the node says %+v, and its health is %v", now, full.Health(w.Context()))
		}
		full.Config.ChainQuota = 0
		full = w.restart(full, seam.Hooks{})
		if w.accepts(full, floodChain, blocks); w.progressOn(full, floodChain).Anchor != 1 {
			w.Error("it skipped blocks")
		}
	}, func(p *chain.Parameters) { p.MaxBlockSize = blockSize })
}

func TestChainAtItsQuotaGoesOnAsOldBlocksArePruned(t *testing.T) {
	const quota = 64 << 10
	simulate(t, func(w *world) {
		w.join("archive", node.Config{Role: api.Full, Archive: true}, seam.Hooks{})
		limited := []*localnet.Node{
			w.join("full", node.Config{Role: api.Full, ChainQuota: quota}, seam.Hooks{}),
			w.join("light", node.Config{Role: api.Light, ChainQuota: quota / 2}, seam.Hooks{}),
		}
		w.upTo(w.produce(script{size: 8 << 10}), 8)
		for _, n := range limited {
			w.waitsFor(n, mainChain, "over_quota")
		}
		for _, n := range limited {
			if w.accepts(n, mainChain, 8); w.metric(n, "colonnade_chain_bytes") > float64(n.Config.ChainQuota) || w.progress(n).Anchor != 1 {
				w.Errorf("%s takes %v bytes, and is at %+v", n.Name, w.metric(n, "colonnade_chain_bytes"), w.progress(n))
			}
		}
	}, shortRetention, func(p *chain.Parameters) { p.MaxBlockSize = 8 << 10 })
}

func TestNodeFollowsOnlyTheChainsThatItIsTold(t *testing.T) {
	simulateChains(t, []string{"games", "idle"}, func(w *world) {
		ofMain := w.join("of-main", node.Config{Role: api.Full, Follow: []string{mainChain}}, seam.Hooks{})
		ofGames := w.join("of-games", node.Config{Role: api.Full, Follow: []string{"games", "idle", "games"}}, seam.Hooks{})
		light := w.join("light", node.Config{Role: api.Light, Follow: []string{"games", mainChain}}, seam.Hooks{})
		w.upTo(w.produce(script{}), 2)
		w.upTo(w.produce(script{config: node.Config{Chain: "games"}}), 2)
		w.accepts(light, mainChain, 2)
		w.accepts(light, "games", 2)
		for n, want := range map[*localnet.Node][]string{ofMain: {mainChain}, ofGames: {"games", "idle"}, light: {"games", mainChain}} {
			if got := slices.Sorted(maps.Keys(must(n.Status(w.Context())).Chains)); !slices.Equal(got, want) {
				w.Errorf("%s follows %q", n.Name, got)
			}
		}
		if _, err := ofMain.Block(w.Context(), "games", 1); httpStatus(err) != http.StatusNotFound || !strings.Contains(err.Error(), "--follow") {
			w.Errorf("a chain that is not followed: %v", err)
		}
		ofMain.Config.Follow = nil
		w.accepts(w.restart(ofMain, seam.Hooks{}), "games", 2)

		for want, config := range map[string]node.Config{
			`no chain "nosuch"`: {Role: api.Full, Follow: []string{"nosuch"}},
			"does not follow":   {Role: api.Light, Follow: []string{"games"}, Trust: []node.Anchor{{Chain: mainChain, Height: 1}}},
			"its own chain":     {Role: api.Producer, ChainQuota: 1},
			"negative":          {Role: api.Full, ChainQuota: -1},
		} {
			if _, err := w.Start("refused", config, seam.Hooks{}); !errors.Is(err, node.ErrConfig) || !strings.Contains(err.Error(), want) {
				w.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestStatusPollsDoNotGrowWithTheChains(t *testing.T) {
	simulateChains(t, numberedChains(255), func(w *world) {
		two := []string{mainChain, "chain-0"}
		w.join("full", node.Config{Role: api.Full, Follow: two}, seam.Hooks{})
		few, all := w.join("few", node.Config{Role: api.Light, Follow: two}, seam.Hooks{}), w.add("all", api.Light)
		w.upTo(w.produce(script{}), 2)
		w.reach(2, api.Accepted, few, all)
		polls := func(n *localnet.Node) float64 { return w.metric(n, "colonnade_status_polls_total") }
		ofFew, ofAll := polls(few), polls(all)
		time.Sleep(20 * time.Second)
		ofFew, ofAll = polls(few)-ofFew, polls(all)-ofAll
		if w.Logf("2 chains take %v polls, and 256 take %v", ofFew, ofAll); ofAll > 1.5*ofFew || ofAll == 0 {
			w.Fail()
		}
	})
}

// stalling never ends a request for the chunks of any chain but main.
type stalling struct {
	das.Network
	spared chain.Hash
}

func (s stalling) Fetch(ctx context.Context, from das.Peer, request das.Request, take func(das.Piece)) (int64, error) {
	if request.Header.Chain == s.spared {
		return s.Network.Fetch(ctx, from, request, take)
	}
	<-ctx.Done()
	return 0, ctx.Err()
}

func TestChainWhoseLargestBlocksNeverArriveHoldsOnlyItsShare(t *testing.T) {
	simulateChains(t, []string{floodChain}, func(w *world) {
		full := w.join("full", node.Config{Role: api.Full}, seam.Hooks{Network: func(honest das.Network) das.Network {
			return stalling{honest, w.Network.Chains[0].ID}
		}})
		w.check(w.claimLargestBlocks(floodChain, full, 8))
		w.until("the node warns", func() error {
			warnings := must(full.Status(w.Context())).Warnings
			if !slices.ContainsFunc(warnings, func(w api.Warning) bool { return w.Code == "over_share" && w.Chain == floodChain }) {
				return fmt.Errorf("its warnings are %v", warnings)
			}
			return nil
		})
		w.upTo(w.produce(script{size: 16 << 10}), 3)
		for height := range uint64(3) {
			if block := w.reach(height+1, api.Accepted, full); block.AvailableAt.Sub(block.ReceivedAt) > time.Second {
				w.Errorf("an honest block waited: %+v", block)
			}
		}
	})
}

// claimLargestBlocks shows a node so many headers, for which there is no data.
// It fails if the node does not take them all.
func (w *world) claimLargestBlocks(chainName string, to *localnet.Node, count int) error {
	steering := must(w.Steering(chainName))
	c, root := steering.Chain, must(steering.Chain.Opening()).Root()
	var headers []chain.Header
	for parent := c.ID; len(headers) < count; parent = headers[len(headers)-1].Hash() {
		headers = append(headers, chain.Header{
			Chain: c.ID, Height: uint64(len(headers) + 1), Parent: parent, Time: uint64(time.Now().UnixMilli()) + uint64(len(headers)),
			Size: uint64(w.Network.MaxBlockSize), Records: 1, RootBefore: root, RootAfter: root,
		}.Signed(steering.Key))
	}
	host := w.host(false)
	client := protocol.Client{Host: host, Overlay: must(p2p.Join(host, p2p.OverlayConfig{}))}
	w.Cleanup(func() { _ = errors.Join(client.Overlay.Close(), host.Close()) })
	target := must(peer.AddrInfoFromString(to.Address))
	w.check(host.Connect(w.Context(), *target))
	for part := range slices.Chunk(headers, protocol.MaxHeaders) {
		if err := client.Show(w.Context(), das.Peer(target.ID), c.ID, part); err != nil {
			return err
		}
	}
	return nil
}

func TestHeadersAloneCannotFillTheDisk(t *testing.T) {
	const quota, margin = 64 << 10, 1 << 20
	simulate(t, func(w *world) {
		full := w.join("full", node.Config{Role: api.Full, ChainQuota: quota}, seam.Hooks{})
		if w.claimLargestBlocks(mainChain, full, 4500) == nil {
			w.Error("the node says that it took every header")
		}
		if status := w.progress(full); status.Head < 2000 || status.Head > 4000 || w.metric(full, "colonnade_chain_bytes") > 1.2*(quota+margin) {
			w.Errorf("the chain takes %v bytes, and is at %+v", w.metric(full, "colonnade_chain_bytes"), status)
		}
	})
}
