//go:build soak

package trials

import (
	"fmt"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/sim"
)

// The simulated wire counts the headers of IP and TCP, and no bare acknowledgements.
func TestSoakAProducersUplinkDoesNotGrowWithReplicas(t *testing.T) {
	const size, blocks = 2 << 20, 3
	for _, c := range []struct{ replicas, custodians int }{{4, 8}, {16, 20}, {4, 64}} {
		t.Run(fmt.Sprintf("%d replicas on %d custodians", c.replicas, c.custodians), func(t *testing.T) {
			simulate(t, func(w *world) {
				full := w.addMany(2, api.Full)
				p, _ := w.custodians(c.custodians, script{size: size})
				w.setRate(p.Name, sim.Gbit)
				for height := 1; height <= blocks; height++ {
					sent, took := w.uplinkCost(p, height, full...)
					w.Logf("block %d: %.2f times its size, placed in %v", height, float64(sent)/size, took)
					if height > 1 && sent > 7*size { // the first has the handshakes and lookups too
						w.Error("that is over 7 times")
					}
				}
				if missed := w.metric(p.Node, `colonnade_placements_total.*"missed"`); missed > 0 {
					w.Errorf("%v copies were missed", missed)
				}
			}, func(p *chain.Parameters) { p.Replicas = c.replicas })
		})
	}
}
