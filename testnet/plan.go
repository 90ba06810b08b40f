package testnet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

const (
	planFile    = "testnet.json"
	planVersion = 1
)

// plan is what Up keeps in its directory in order to resume.
type plan struct {
	Version    int            `json:"version"`
	Scenario   string         `json:"scenario"`
	Full       int            `json:"full"`
	Custodians int            `json:"custodians"`
	Light      int            `json:"light"`
	BlockTime  units.Duration `json:"block_time"`
	BlockSize  units.Size     `json:"block_size"`
	// Ports are the dashboard's, then each node's for peers and for its API.
	Ports []int `json:"ports"`
}

func loadPlan(dir string) (p plan, err error) {
	path := filepath.Join(dir, planFile)
	data, err := textfile.Read(path)
	if err != nil {
		return p, err
	}
	if err = textfile.ParseVersioned(data, planVersion, &p); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return p, err
}

// Resume returns the configuration with which [Up] last ran in a directory, or
// [UpDefaults] if it never has.
func Resume(dir string) (Config, error) {
	p, err := loadPlan(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return UpDefaults(), nil
	} else if err != nil {
		return Config{}, err
	}
	genesis, err := localnet.Load(dir)
	if err != nil {
		return Config{}, err
	}
	return Config{
		Scenario: p.Scenario, Full: p.Full, Custodians: p.Custodians, Light: p.Light, BlockTime: time.Duration(p.BlockTime), BlockSize: int64(p.BlockSize),
		FraudWindow: genesis.Network.FraudWindow, Retention: genesis.Network.Retention,
	}, nil
}

// prepare makes a testnet's directory, or checks that it fits the configuration.
func prepare(dir string, c Config, ports int) (p plan, genesis localnet.Genesis, err error) {
	p, err = loadPlan(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if _, err := os.Stat(localnet.NetworkFile(dir)); err == nil {
			return p, genesis, fmt.Errorf("%s has a network file that is not a testnet's; choose another directory", dir)
		}
		if p.Ports, err = freePorts(ports); err == nil {
			genesis, err = localnet.Create(dir, c.parameters(), append(c.chainNames(), demoChain)...)
		}
	case err == nil:
		genesis, err = localnet.Load(dir)
		if err == nil && (p.Scenario != c.Scenario || p.Full != c.Full || p.Custodians != c.Custodians || p.Light != c.Light || len(p.Ports) != ports ||
			genesis.Network.FraudWindow != c.FraudWindow || genesis.Network.Retention != c.Retention) {
			err = fmt.Errorf("%s holds a testnet with --scenario %s --full %d --custodians %d --light %d --fraud-window %s --retention %s, "+
				"and those cannot change; leave them out, or choose another directory",
				dir, p.Scenario, p.Full, p.Custodians, p.Light, units.Duration(genesis.Network.FraudWindow), units.Duration(genesis.Network.Retention))
		}
	}
	if err != nil {
		return p, genesis, err
	}
	p = plan{planVersion, c.Scenario, c.Full, c.Custodians, c.Light, units.Duration(c.BlockTime), units.Size(c.BlockSize), p.Ports}
	return p, genesis, writeJSON(filepath.Join(dir, planFile), p)
}

func writeJSON(path string, value any) error {
	data, err := textfile.FormatJSON(value)
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(path, 0o644, data)
}

// freePorts stays below the ports that the system hands to outgoing connections,
// one of which could take a node's port while it is down.
func freePorts(count int) (ports []int, err error) {
	const lowest, highest = 12000, 32000
	for attempts := 0; len(ports) < count; attempts++ {
		if attempts > highest-lowest {
			return nil, fmt.Errorf("no free ports on loopback: %w", err)
		}
		var listener net.Listener
		port := lowest + rand.IntN(highest-lowest)
		if listener, err = net.Listen("tcp", loopback(port)); err == nil && listener.Close() == nil && !slices.Contains(ports, port) {
			ports = append(ports, port)
		}
	}
	return ports, nil
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// Steer returns a context under which node.Open makes a producer play its part
// in the testnet in dir. The context ends if its part is to leave.
func Steer(ctx context.Context, dir, chainName string) (context.Context, error) {
	config, err := Resume(dir)
	if err != nil {
		return nil, err
	}
	genesis, err := localnet.Load(dir)
	if err != nil {
		return nil, err
	}
	ctx, leave := context.WithCancel(ctx)
	steering, err := config.steering(genesis, chainName, 0, leave)
	if err != nil {
		return nil, err
	}
	hooks, err := steering.Hooks()
	return seam.With(ctx, hooks), err
}
