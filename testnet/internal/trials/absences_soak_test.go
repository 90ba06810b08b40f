//go:build soak

package trials

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// TestSoakAbsences stops and crashes nodes of every role at random, for
// moments or for longer than the retention. An operator steps in only where the
// rules forbid a node to go on by itself.
func TestSoakAbsences(t *testing.T) {
	const seeds, retentions = 20, 6
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			simulate(t, func(w *world) {
				fulls := w.addMany(2, api.Full)
				w.bootstrap = addresses(fulls...)
				p := w.runProducer(node.Config{})
				w.bootstrap = append(w.bootstrap, p.Address)
				nodes := slices.Concat([]*localnet.Node{p}, fulls, w.addMany(2, api.Custodian), []*localnet.Node{
					w.add("light", api.Light),
					w.open("verified", node.Config{Role: api.Light, Verifiers: addresses(fulls...), Quorum: 1}, seam.Hooks{}),
				})
				w.keepUp(p, nodes...)
				absences := w.comeAndGo(rand.New(rand.NewPCG(seed, 0)), nodes, retentions*w.Network.Retention)
				helped := 0
				for i := range nodes {
					if w.settle(nodes[i], nodes[0], absences[i]) {
						nodes[i], helped = w.trustHead(nodes[i], nodes[0]), helped+1
					}
				}
				w.keepUp(nodes[0], nodes...)
				var anchors []uint64
				for _, n := range nodes {
					w.until(n.Name+" is healthy", func() error { return n.Health(w.Context(), mainChain) })
					anchors = append(anchors, w.progress(n).Anchor)
				}
				w.Logf("%d absences, %d blocks, anchors %v; %d nodes needed --trust", len(slices.Concat(absences...)), w.progress(nodes[0]).Head, anchors, helped)
			}, func(p *chain.Parameters) { p.Retention = 4 * time.Minute })
		})
	}
}

type absence struct{ from, to time.Time }

// settle waits until a node keeps up, or must wait for its operator. That is so if it
// was present when its next block was signed, and the block has expired unaccepted.
func (w *world) settle(n, producer *localnet.Node, absences []absence) (needsOperator bool) {
	height, began := w.progress(producer).Head+1, time.Now()
	w.until(n.Name+" keeps up, or may not skip its next block", func() error {
		now := w.progress(n)
		if now.Accepted >= height {
			return nil
		}
		if blocks, err := n.Blocks(w.Context(), mainChain, max(now.Accepted+1, now.Anchor), 1); err == nil && len(blocks) > 0 {
			signed := time.UnixMilli(int64(blocks[0].TimeMillis))
			missed := slices.ContainsFunc(absences, func(a absence) bool {
				return a.to.Sub(a.from) > w.Network.Retention/2 && signed.After(a.from) && signed.Before(a.to)
			})
			stalled := time.Since(began) > w.Network.Retention && now.Stalled && strings.Contains(now.Reason, "--trust")
			if needsOperator = stalled && !missed && began.Sub(signed) > w.Network.Retention; needsOperator {
				return nil
			}
		}
		return fmt.Errorf("it reports %+v", now)
	})
	return needsOperator
}

// trustHead restarts a node with the producer's newest block as its --trust.
func (w *world) trustHead(n, producer *localnet.Node) *localnet.Node {
	head := w.header(producer, w.progress(producer).Head)
	n.Config.Trust = []node.Anchor{{Chain: mainChain, Height: head.Height, Hash: head.Hash()}}
	return w.restart(n, seam.Hooks{})
}

// comeAndGo returns each node's absences. It ends with all nodes running.
func (w *world) comeAndGo(random *rand.Rand, nodes []*localnet.Node, span time.Duration) [][]absence {
	retention, absences := w.Network.Retention, make([][]absence, len(nodes))
	lengths := []time.Duration{time.Second, 20 * time.Second, retention / 2, retention * 9 / 10, retention * 9 / 8, 2 * retention}
	returns := map[int]time.Time{}
	for end := time.Now().Add(span); time.Now().Before(end) || len(returns) > 0; time.Sleep(time.Second) {
		for i, n := range nodes {
			back, away := returns[i]
			switch {
			case away && time.Now().After(back):
				delete(returns, i)
				nodes[i] = w.reopen(n)
			case !away && time.Now().Before(end) && random.Int64N(int64(retention/time.Second)) == 0:
				length := lengths[random.IntN(len(lengths))]
				returns[i] = time.Now().Add(length + time.Duration(random.Int64N(int64(length/4))))
				absences[i] = append(absences[i], absence{time.Now(), returns[i]})
				if random.IntN(2) == 0 {
					w.sim.Crash(n)
				} else {
					w.stop(n)
				}
			}
		}
	}
	return absences
}
