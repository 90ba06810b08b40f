//go:build soak

package trials

import (
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// Only a quarter of the chains have a running producer, as the cost of simulating
// servers grows with the square of their number.
func TestSoak256ChainsWithManyProducers(t *testing.T) {
	const blockTime = 20 * time.Second
	simulateChains(t, numberedChains(255), func(w *world) {
		full, light := w.add("full", api.Full), w.add("light", api.Light)
		live := w.Network.Chains[:64]
		for _, c := range live {
			w.open(localnet.ProducerName(c.Name), node.Config{Role: api.Producer, BlockTime: blockTime}, seam.Hooks{})
			time.Sleep(blockTime / 64)
		}
		for _, c := range live {
			w.accepts(light, c.Name, 1)
		}
		polls := func(n *localnet.Node) float64 { return w.metric(n, "colonnade_status_polls_total") }
		began, ofFull, ofLight := time.Now(), polls(full), polls(light)
		for _, c := range live {
			w.accepts(light, c.Name, 3)
		}
		seconds := time.Since(began).Seconds()
		ofFull, ofLight = (polls(full)-ofFull)/seconds, (polls(light)-ofLight)/seconds
		// Alone, each chain would take half a poll a second, and one for each block.
		if w.Logf("the full node polls %.1f times a second, and the light node %.1f", ofFull, ofLight); max(ofFull, ofLight) > 256/8 {
			w.Fail()
		}
	})
}
