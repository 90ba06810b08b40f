//go:build soak

package trials

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// TestSoakAbsences stops and crashes nodes of every role at random, for
// moments or for longer than the retention. No operator helps any of them.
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
				w.keepUp(nodes[0], nodes...)
				var anchors []uint64
				for _, n := range nodes {
					w.until(n.Name+" is healthy", func() error { return n.Health(w.Context(), mainChain) })
					anchors = append(anchors, w.progress(n).Anchor)
				}
				w.Logf("%d absences, %d blocks, anchors %v", absences, w.progress(nodes[0]).Head, anchors)
			}, func(p *chain.Parameters) { p.Retention = 4 * time.Minute })
		})
	}
}

// comeAndGo returns how many absences there were. It ends with all nodes running.
func (w *world) comeAndGo(random *rand.Rand, nodes []*localnet.Node, span time.Duration) (absences int) {
	retention := w.Network.Retention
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
				if absences++; random.IntN(2) == 0 {
					w.sim.Crash(n)
				} else {
					w.stop(n)
				}
			}
		}
	}
	return absences
}
