package virtualnet

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/libp2plog"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

func TestMain(m *testing.M) {
	libp2plog.Silence()
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// running is a network with a producer and a full node, and every default.
type running struct {
	*testing.T
	*Net
	full, producer *localnet.Node
}

func run(t *testing.T, test func(running)) {
	sim.Run(t, func(t *testing.T, world *sim.World) {
		r := running{T: t, Net: New(t, world, chain.DefaultParameters("test"), "main")}
		r.full = must(r.Start("full", node.Config{Role: api.Full}, seam.Hooks{}))
		r.producer = r.join(localnet.ProducerName("main"), api.Producer)
		test(r)
	})
}

func (r running) join(name string, role api.Role) *localnet.Node {
	return must(r.Start(name, node.Config{Role: role, Peers: []string{r.full.Address}}, seam.Hooks{}))
}

func (r running) progress(n *localnet.Node) api.ChainStatus {
	return must(n.Status(r.Context())).Chains["main"]
}

// keepUp gives the nodes a minute to accept all that is signed now.
func (r running) keepUp(nodes ...*localnet.Node) {
	r.Helper()
	head := max(r.progress(r.producer).Head, 1)
	time.Sleep(time.Minute)
	for _, n := range nodes {
		if now := r.progress(n); now.Accepted < head {
			r.Fatalf("a minute after block %d, %s reports %+v", head, n.Name, now)
		}
	}
}

func TestEveryRoleRunsOnEveryKindOfMachine(t *testing.T) {
	run(t, func(r running) {
		r.Add("slow", sim.Spec{Link: sim.Link{Up: 256 * sim.Kbit, Down: 256 * sim.Kbit, Delay: 150 * time.Millisecond}})
		r.Add("hidden", sim.Spec{NAT: netip.MustParseAddr("99.0.0.1")})
		slow, hidden, custodian := r.join("slow", api.Light), r.join("hidden", api.Light), r.join("custodian", api.Custodian)
		r.keepUp(slow, hidden, custodian, r.full)

		_, onWire := r.Machine("slow").Traffic()
		if block := must(slow.Block(r.Context(), "main", 1)); block.AvailableAt.Sub(block.ReceivedAt) < 300*time.Millisecond || onWire < block.BytesDownloaded {
			r.Errorf("after %d bytes on the wire, the block is %+v", onWire, block)
		}
		once, err := node.Sample(r.On(r.Context(), "passer-by"), node.SampleConfig{Chain: r.Network.Chains[0], Peers: []string{custodian.Address}})
		if err != nil || once.Status != api.Available {
			r.Errorf("a passing sampler got %+v, %v", once, err)
		}
		bare := must(r.Host("bare", p2p.Config{}))
		defer func() { _ = bare.Close() }()
		for n, reachable := range map[*localnet.Node]bool{slow: true, hidden: false} {
			if err := bare.Connect(r.Context(), *must(peer.AddrInfoFromString(n.Address))); (err == nil) != reachable {
				r.Errorf("dialling %s: %v", n.Name, err)
			}
		}
	})
}

func TestNodesComeBackFromStopsCrashesAndPartitions(t *testing.T) {
	run(t, func(r running) {
		var lights []*localnet.Node
		for i := range 3 {
			lights = append(lights, r.join(fmt.Sprint("light-", i), api.Light))
		}
		r.keepUp(lights...)
		if err := lights[0].Stop(); err != nil {
			r.Fatal(err)
		}
		r.Crash(lights[1])
		r.Partition(lights[2].Name)
		before := r.progress(r.producer).Head
		r.Crash(r.producer)
		r.producer = r.join(r.producer.Name, api.Producer)
		time.Sleep(time.Minute)
		if cutOff, head := r.progress(lights[2]).Head, r.progress(r.producer).Head; cutOff > before || head <= before {
			r.Fatalf("the head went from %d to %d, and to %d behind the partition", before, head, cutOff)
		}
		r.Heal()
		r.keepUp(r.join(lights[0].Name, api.Light), r.join(lights[1].Name, api.Light), lights[2])
	})
}

func TestANodeStopsOnAFailingDiskAndGoesOnOnceItIsMended(t *testing.T) {
	run(t, func(r running) {
		light := r.join("light", api.Light)
		r.keepUp(light)
		r.Machine("light").Disk.Fail(sim.FailWrites)
		time.Sleep(time.Minute)
		if err := light.Stop(); err == nil || !strings.Contains(err.Error(), "input/output error") {
			r.Fatalf("it ended with %v", err)
		}
		r.Crash(light)
		r.Machine("light").Disk.Fail(nil)
		r.keepUp(r.join("light", api.Light))
	})
}
