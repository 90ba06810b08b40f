//go:build soak

package trials

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	rtdebug "runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

var nodeCount = flag.Int("nodes", 1000, "the size of the large network, a tenth of which are custodians")

func TestSoakFiveHundredDishonestCustodians(t *testing.T) {
	simulate(t, func(w *world) { w.crowdTrial(500, 50, 10, 8) })
}

func TestSoakAnIdleLightNode(t *testing.T) {
	simulate(t, func(w *world) {
		// The watch spans one of a light node's searches for peers. The soak across
		// network namespaces measures the same on a real wire.
		if w.idleTraffic(20, 5*time.Minute, 20*time.Minute) > 200e6 {
			w.Error("that is too much")
		}
	})
}

// largeNetwork has 20 to 150 ms, one way, between any two of its nodes.
type largeNetwork struct {
	*world
	producer                 *producer
	full, custodians, lights []*localnet.Node
}

func (w *world) largeNetwork(size int) (n largeNetwork) {
	random := rand.New(rand.NewPCG(1, 2))
	link := func(rate sim.Rate) sim.Spec {
		return sim.Spec{Link: sim.Link{Up: rate, Down: rate, Delay: time.Duration(10+random.IntN(66)) * time.Millisecond}}
	}
	add := func(count int, role api.Role) (nodes []*localnet.Node) {
		for i := range count {
			nodes = append(nodes, w.addOn(link(25*sim.Mbit), fmt.Sprintf("%s-%d", role, i), role))
			if len(n.custodians) > 0 { // each light node joins through another server
				w.bootstrap = []string{n.custodians[i%len(n.custodians)].Address}
			}
			time.Sleep(2 * time.Second / time.Duration(count))
		}
		time.Sleep(8 * time.Second)
		w.Logf("%d nodes of the role %s have joined", count, role)
		return nodes
	}
	n.world, n.full = w, add(3, api.Full)
	w.sim.Add(localnet.ProducerName(mainChain), link(sim.Gbit))
	n.producer = w.produce(script{size: 2 << 20})
	n.custodians = add(size/10, api.Custodian)
	n.lights = add(size-len(n.custodians)-len(n.full)-1, api.Light)
	return n
}

// delays returns, in ascending order, the seconds from the time in each header
// until a light node had the block available.
func (n largeNetwork) delays(first, last uint64) (seconds []float64) {
	var from api.Sources
	for _, light := range n.lights {
		blocks, _ := light.Blocks(n.Context(), mainChain, first, int(last-first+1)) // those that it lacks count as never
		blocks = slices.DeleteFunc(blocks, func(b api.Block) bool { return b.Height > last || b.AvailableAt.IsZero() })
		for _, block := range blocks {
			seconds = append(seconds, block.AvailableAt.Sub(time.UnixMilli(int64(block.TimeMillis))).Seconds())
			from.Custodians, from.Holders = from.Custodians+block.Sources.Custodians, from.Holders+block.Sources.Holders
		}
		seconds = append(seconds, slices.Repeat([]float64{math.Inf(1)}, int(last-first+1)-len(blocks))...)
	}
	slices.Sort(seconds)
	within, _ := slices.BinarySearch(seconds, 4)
	n.Logf("blocks %d to %d: median %.2f s, 99th percentile %.2f s, worst %.2f s; %.1f%% within 4 s; samples from %+v",
		first, last, seconds[len(seconds)/2], seconds[len(seconds)*99/100], seconds[len(seconds)-1], 100*float64(within)/float64(len(seconds)), from)
	return seconds
}

var loadNames = [...]string{"kB sent", "kB received", "new connections", "lookups", "peers"}

type load [len(loadNames)]float64

func (n largeNetwork) loadOf(node *localnet.Node) load {
	sent, received := n.sim.Machine(node.Name).Traffic()
	return load{
		float64(sent) / 1e3, float64(received) / 1e3, n.metric(node, "colonnade_connections_total"), n.metric(node, "colonnade_lookups_total"),
		float64(must(node.Status(n.Context())).Peers),
	}
}

// watchLoad returns a function that logs what some nodes have done for each block since.
func (n largeNetwork) watchLoad(role string, nodes []*localnet.Node) (report func(blocks uint64)) {
	before := convert.Each(nodes, n.loadOf)
	return func(blocks uint64) {
		after, line := convert.Each(nodes, n.loadOf), role
		for figure, name := range loadNames {
			var sum, most float64
			for i := range nodes {
				value := after[i][figure]
				if name != "peers" {
					value = (value - before[i][figure]) / float64(blocks)
				}
				sum, most = sum+value, max(most, value)
			}
			line += fmt.Sprintf("; %s %.1f (most %.1f)", name, sum/float64(len(nodes)), most)
		}
		n.Log(line)
	}
}

func TestSoakAThousandNodes(t *testing.T) {
	defer rtdebug.SetMemoryLimit(rtdebug.SetMemoryLimit(19 << 30))
	simulate(t, func(w *world) {
		// The first header was dated before the nodes had joined, and the second finds
		// them with few connections.
		const joined, warm, whole, last = 1, 4, 8, 14
		n := w.largeNetwork(*nodeCount)
		publish := func(height uint64) {
			n.producer.allow(last)
			w.until("the next block is out", func() error {
				if head := w.progress(n.producer.Node).Head; head < height {
					return fmt.Errorf("the head is %d", head)
				}
				return nil
			})
			w.Logf("block %d is out", height)
		}
		publish(warm)
		reports := []func(uint64){
			n.watchLoad("producer", []*localnet.Node{n.producer.Node}), n.watchLoad("full node", n.full),
			n.watchLoad("custodian", n.custodians), n.watchLoad("light node", n.lights[:min(100, len(n.lights))]),
		}
		publish(whole)
		for _, report := range reports {
			report(whole - warm)
		}
		n.delays(joined+1, warm)
		publish(whole + 2)
		if seconds := n.delays(warm+1, whole); seconds[len(seconds)*99/100] > 4 {
			w.Error("fewer than 99% had a block within 4 s")
		}

		w.sim.Partition(convert.Each(n.custodians[:len(n.custodians)/5], func(c *localnet.Node) string { return c.Name })...)
		w.Log("a fifth of the custodians has fallen silent")
		publish(last)
		time.Sleep(8 * time.Second)
		if seconds := n.delays(whole+3, last); math.IsInf(seconds[len(seconds)*99/100], 1) {
			w.Error("more than 1% never had a block")
		}
	})
}
