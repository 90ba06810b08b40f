package trials

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

func TestWhatHasExpiredIsGoneOnEveryNode(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.runProducer(node.Config{})
		full := w.add("full", api.Full)
		archivingLight := w.open("archive", node.Config{Role: api.Light, Archive: true}, seam.Hooks{})
		// It names a verifier that never comes, and so neither anchors nor prunes.
		absent := w.accomplice(always)
		absent.leave()
		unanchored := w.open("unanchored", node.Config{Role: api.Light, Verifiers: []string{absent.address}}, seam.Hooks{})
		light := w.add("light", api.Light)
		w.keepUp(p, light, archivingLight)
		w.stop(full) // so the light nodes are stuck before the blob's block
		blob := must(p.Submit(w.Context(), "", make([]byte, 64<<10)))
		w.outlast()
		for _, n := range []*localnet.Node{p, light, archivingLight, unanchored, w.reopen(full), w.add("new", api.Light)} {
			w.until("the blob is gone on "+n.Name, func() error {
				_, byID := n.Blob(w.Context(), blob.ID)
				if _, byHeight := n.Blobs(w.Context(), mainChain, blob.Height, ""); httpStatus(byID) != http.StatusGone || httpStatus(byHeight) != http.StatusGone {
					return fmt.Errorf("it says %v and %v", httpStatus(byID), httpStatus(byHeight))
				}
				return nil
			})
		}
	}, shortRetention)
}

func TestAChainsHealthFailsWhenItsBlocksStopComing(t *testing.T) {
	for _, blockTime := range []time.Duration{node.DefaultBlockTime, 30 * time.Second} {
		t.Run(blockTime.String(), func(t *testing.T) {
			simulate(t, func(w *world) {
				nodes := []*localnet.Node{w.add("full", api.Full), w.add("light", api.Light)}
				p := w.runProducer(node.Config{BlockTime: blockTime})
				w.reach(3, api.Accepted, nodes...)
				for range 40 {
					time.Sleep(time.Second)
					w.check(errors.Join(nodes[0].Health(w.Context(), mainChain), nodes[1].Health(w.Context(), mainChain)))
				}
				w.stop(p)
				for _, n := range append(nodes, w.add("late", api.Light)) {
					w.until("it notices", func() error { return unhealthy(n.Health(w.Context(), mainChain), "blocks have stopped") })
					if err := n.Health(w.Context()); err != nil || w.progress(n).Waiting != "chain_stopped" {
						w.Errorf("%s itself is %v, and reports %+v", n.Name, err, w.progress(n))
					}
				}
				w.keepUp(w.reopen(p), nodes...)
				w.check(nodes[1].Health(w.Context(), mainChain))
			})
		})
	}
}

func TestAWithheldBlockTakesNoNodeOutOfServiceForOtherChains(t *testing.T) {
	const other = "other"
	simulateChains(t, []string{other}, func(w *world) {
		full := w.add("full", api.Full)
		honest := w.runProducer(node.Config{})
		cheat := w.produce(script{size: 4 << 10, plan: map[uint64]mischief.Act{2: mischief.Withhold}, config: node.Config{Chain: other}})
		light := w.add("light", api.Light)
		w.upTo(cheat, 4)
		for _, n := range []*localnet.Node{full, light} {
			w.waitsFor(n, other, "unavailable")
			w.keepUp(honest, n)
			w.check(errors.Join(n.Health(w.Context()), n.Health(w.Context(), mainChain), unhealthy(n.Health(w.Context(), other), "block 2 is unavailable")))
		}
		// Now that no chain advances, the fault may as well be the node's.
		w.stop(honest)
		w.until("it fails as a whole", func() error { return unhealthy(light.Health(w.Context()), "block 2 is unavailable") })
	})
}
