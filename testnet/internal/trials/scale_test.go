//go:build soak

package trials

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	rtdebug "runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

var (
	nodeCount      = flag.Int("nodes", 0, "the size of a large network, in place of the test's own")
	custodianCount = flag.Int("custodians", 100, "how many nodes of the large network are custodians")
)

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

func TestSoakALightNodesBytesForABlock(t *testing.T) {
	const settled, blocks = 8, 12
	simulate(t, func(w *world) {
		w.addMany(2, api.Full)
		p, _ := w.custodians(8, script{size: 2 << 20})
		w.setRate(p.Name, sim.Gbit)
		light := w.add("light", api.Light)
		upTo := func(height uint64) int64 {
			w.upTo(p, height)
			w.hasData(light, height)
			sent, received := w.sim.Machine(light.Name).Traffic()
			return sent + received
		}
		before := upTo(settled)
		each := float64(upTo(settled+blocks)-before) / blocks / 1e3
		if w.Logf("%.1f kB for each block, both ways", each); each > 105 {
			w.Error("that is more than 105 kB")
		}
	})
}

// largeNetwork has 20 to 150 ms, one way, between any two of its nodes.
type largeNetwork struct {
	*world
	producer                 *producer
	full, custodians, lights []*localnet.Node
}

// The blocks of the large network. Those before the first full one are empty.
const (
	firstFullBlock = das.EpochLength - 8
	// Light nodes join after this block, and meet the custodians while they catch up.
	lastEarlyBlock = das.EpochLength - 5
	// The measured blocks include an epoch's first four, for which nodes need other custodians.
	lastMeasuredBlock = das.EpochLength + 3
	// So many are measured right after some custodians have died, and as many after those.
	blocksAfterLoss = 4
)

func (w *world) largeNetwork(size int) (n largeNetwork) {
	random := rand.New(rand.NewPCG(1, 2))
	link := func(rate sim.Rate) sim.Spec {
		return sim.Spec{Link: sim.Link{Up: rate, Down: rate, Delay: time.Duration(10+random.IntN(66)) * time.Millisecond}}
	}
	// A new node briefly connects to most servers. If all did so at once, the
	// simulation would not fit in memory.
	add := func(count int, role api.Role) (nodes []*localnet.Node) {
		for i := range count {
			nodes = append(nodes, w.addOn(link(25*sim.Mbit), fmt.Sprintf("%s-%d", role, i), role))
			if len(n.custodians) > 0 { // each light node joins through another server
				w.bootstrap = []string{n.custodians[i%len(n.custodians)].Address}
			}
			if time.Sleep(60 * time.Millisecond); i%100 == 99 && i+1 < count {
				w.Logf("%d of %d have started", i+1, count)
			}
		}
		time.Sleep(8 * time.Second)
		w.Logf("%d nodes of the role %s have joined", count, role)
		return nodes
	}
	w.sim.RealDisks = true
	w.sim.SetTick(2 * time.Millisecond)
	n.world, n.full = w, add(3, api.Full)
	w.sim.Add(localnet.ProducerName(mainChain), link(sim.Gbit))
	n.producer = w.produce(script{})
	w.upTo(n.producer, firstFullBlock-1)
	n.producer.Size = func(uint64) int64 { return 2 << 20 }
	n.custodians = add(*custodianCount, api.Custodian)
	w.upTo(n.producer, lastEarlyBlock)
	n.lights = add(size-len(n.custodians)-len(n.full)-1, api.Light)
	n.allHave(firstFullBlock, lastEarlyBlock)
	return n
}

// allHave waits until every light node has had these blocks available.
func (n largeNetwork) allHave(first, last uint64) {
	for _, light := range n.lights {
		for height := first; height <= last; height++ {
			n.until(fmt.Sprintf("%s has block %d", light.Name, height), func() error {
				block, err := light.Block(n.Context(), mainChain, height)
				if err == nil && block.AvailableAt.IsZero() {
					err = fmt.Errorf("it is %s", block.Status)
				}
				return err
			})
		}
	}
	n.Logf("every light node has blocks %d to %d", first, last)
}

// delays returns, in ascending order, the seconds from the time in each header
// until a light node had the block available.
func (n largeNetwork) delays(first, last uint64) (seconds []float64) {
	var from api.Sources
	for _, light := range n.lights {
		for height := first; height <= last; height++ {
			block := must(light.Block(n.Context(), mainChain, height))
			seconds = append(seconds, block.AvailableAt.Sub(time.UnixMilli(int64(block.TimeMillis))).Seconds())
			from.Custodians, from.Holders = from.Custodians+block.Sources.Custodians, from.Holders+block.Sources.Holders
		}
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

// measure has the producer make these blocks, and logs their delays and what they
// cost each role.
func (n largeNetwork) measure(first, last uint64) (delays []float64) {
	reports := []func(uint64){
		n.watchLoad("producer", []*localnet.Node{n.producer.Node}), n.watchLoad("full node", n.full),
		n.watchLoad("custodian", n.custodians), n.watchLoad("light node", n.lights[:min(100, len(n.lights))]),
	}
	n.upTo(n.producer, last)
	n.allHave(first, last)
	for _, report := range reports {
		report(last - first + 1)
	}
	return n.delays(first, last)
}

// simulateLarge runs a test on a large network that has had its measured blocks.
func simulateLarge(t *testing.T, size int, test func(largeNetwork)) {
	// Each collection scans up to half a million stacks, so collect only as often as memory demands.
	defer rtdebug.SetGCPercent(rtdebug.SetGCPercent(400))
	defer rtdebug.SetMemoryLimit(rtdebug.SetMemoryLimit(17 << 30))
	simulate(t, func(w *world) {
		n := w.largeNetwork(size)
		if seconds := n.measure(lastEarlyBlock+1, lastMeasuredBlock); seconds[len(seconds)*99/100] > 4 {
			w.Error("fewer than 99% had a block within 4 s")
		}
		test(n)
	})
}

func TestSoakAThousandNodes(t *testing.T) {
	simulateLarge(t, cmp.Or(*nodeCount, 1000), func(largeNetwork) {})
}

// After the loss, each light node connects to most servers. A thousand of them need over 24 GB for that.
func TestSoakAFifthOfTheCustodiansFallsSilent(t *testing.T) {
	simulateLarge(t, cmp.Or(*nodeCount, 250), func(n largeNetwork) {
		dead := n.custodians[:len(n.custodians)/5]
		n.custodians = n.custodians[len(dead):]
		n.sim.Partition(convert.Each(dead, func(c *localnet.Node) string { return c.Name })...)
		n.Log("a fifth of the custodians has fallen silent")
		n.measure(lastMeasuredBlock+1, lastMeasuredBlock+blocksAfterLoss)
		n.measure(lastMeasuredBlock+blocksAfterLoss+1, lastMeasuredBlock+2*blocksAfterLoss)
	})
}
