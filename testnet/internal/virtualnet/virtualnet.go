// Package virtualnet runs whole, real nodes in virtual time, each on a machine
// of package sim. It is for tests only. Start at [New]:
//
//	sim.Run(t, func(t *testing.T, world *sim.World) {
//		net := virtualnet.New(t, world, chain.DefaultParameters("test"), "main")
//		world.Add("slow", sim.Spec{Link: sim.Link{Up: 256 * sim.Kbit, Down: sim.Mbit}})
//		slow, err := net.Start("slow", node.Config{Role: api.Light, Peers: peers}, seam.Hooks{})
//		time.Sleep(time.Hour)
//		status, err := slow.Status(t.Context())
//	})
//
// A node runs on the machine that has its name. To restart it, stop it and start
// it under that name again.
package virtualnet

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// port is where a node listens, unless its configuration says otherwise.
const port = 7600

// Net is a network in a simulated world. It is safe for concurrent use.
type Net struct {
	*localnet.Net
	*sim.World
	// RealDisks leaves the homes of nodes on the real disk, for a network whose data
	// would not fit in memory. Such nodes lose nothing in a crash. Set it before any starts.
	RealDisks bool
}

// New makes a network with these chains. Its nodes stop when the test ends.
func New(t *testing.T, world *sim.World, parameters chain.Parameters, chainNames ...string) *Net {
	t.Helper()
	genesis, err := localnet.Create(t.TempDir(), parameters, chainNames...)
	if err != nil {
		t.Fatal(err)
	}
	n := &Net{World: world}
	n.Net = &localnet.Net{Genesis: genesis, Place: n.place}
	t.Cleanup(func() { _ = n.Close() }) // a test looks at the ends that it cares about
	return n
}

func (n *Net) place(name string, config *node.Config, hooks *seam.Hooks) error {
	machine := n.Machine(name)
	machine.PowerOn()
	if len(config.Listen) == 0 {
		config.Listen = []string{n.ListenAddress(name).String()}
	}
	if hooks.Dial, hooks.Listen = machine.Dial, machine.Listen; hooks.Now == nil {
		hooks.Now = machine.Now
	}
	if err := os.MkdirAll(config.Home, 0o700); err != nil { // for its keys
		return err
	}
	if n.RealDisks {
		machine.Disk.MountScratch(config.Home)
		return nil
	}
	return machine.Disk.Mount(config.Home)
}

// Crash cuts a node's power. Its peers are not told, and its disk forgets what
// was not synced. Starting the node again turns the power back on.
func (n *Net) Crash(crashing *localnet.Node) {
	n.Machine(crashing.Name).PowerOff()
	_ = crashing.Stop() // a machine without power has no last words
}

// ListenAddress returns the usual address to listen on for the named machine.
func (n *Net) ListenAddress(name string) multiaddr.Multiaddr {
	ip, family := n.Machine(name).IP, "ip6"
	if ip.Is4() {
		family = "ip4"
	}
	return multiaddr.StringCast(fmt.Sprintf("/%s/%s/tcp/%d", family, ip, port))
}

// Host starts a bare host on the named machine, by default in the network's
// namespace. The caller closes it.
func (n *Net) Host(name string, config p2p.Config) (*p2p.Host, error) {
	if config.Namespace == "" {
		config.Namespace = protocol.Namespace(n.Network)
	}
	machine := n.Machine(name)
	config.Dial, config.Bind = machine.Dial, machine.Listen
	return p2p.NewHost(config)
}

// On returns a context under which [node.Sample] runs on the named machine.
func (n *Net) On(ctx context.Context, name string) context.Context {
	machine := n.Machine(name)
	return seam.With(ctx, seam.Hooks{Dial: machine.Dial, Listen: machine.Listen, Now: machine.Now})
}
