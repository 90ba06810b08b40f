// Package testnet runs Colonnade networks on one machine, with producers that
// misbehave on cue. Start at [Run], which plays scenarios in this process and
// reports what the nodes concluded, or at [Up], which keeps a process for each
// node running.
package testnet

import (
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

const (
	mainChain = "main"
	// demoChain is the one that Up adds for the dashboard to spoil.
	demoChain     = "demo"
	demoBlockSize = 16 << 10

	honest    = "honest"
	committee = "committee"
	all       = "all"

	mischiefHeight = 3
	maxNodes       = 1000 // of each role
	maxBlocks      = 1000
	maxRescueSize  = 4 << 20
	// sampleDeadline is short, so that nobody waits long to see a withheld block.
	sampleDeadline = 4 * time.Second
)

var acts = []mischief.Act{mischief.Withhold, mischief.Fraud, mischief.Rescue, mischief.Equivocate}

// ErrConfig marks an error in a [Config] itself.
var ErrConfig = node.ErrConfig

func configErrorf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrConfig, fmt.Errorf(format, args...))
}

// Config describes a testnet. Begin with [RunDefaults] or [UpDefaults].
type Config struct {
	// Scenario is honest, withhold, fraud, rescue, equivocate or all, and for
	// [Run] also committee.
	Scenario                string
	Full, Custodians, Light int
	BlockTime, FraudWindow  time.Duration
	Retention               time.Duration
	// BlockSize is what blocks are filled to with random bytes; 0 for no filler.
	BlockSize int64
	// File, if not nil, is published as a blob on the chain main.
	File     []byte
	FileName string

	// For [Run] only.
	Blocks          int           // of each chain to wait for
	Latency         time.Duration // added to every connection, each way
	Members, Faults int           // of the committee
}

// RunDefaults returns the configuration of "testnet run".
func RunDefaults() Config {
	return Config{
		Scenario: all, Full: 2, Custodians: 4, Light: 10, BlockTime: time.Second, FraudWindow: 3 * time.Second,
		Retention: 24 * time.Hour, BlockSize: 512 << 10, Blocks: 5, Members: 16, Faults: 5,
	}
}

// UpDefaults returns the configuration of "testnet up".
func UpDefaults() Config {
	return Config{
		Scenario: honest, Full: 2, Custodians: 4, Light: 8, BlockTime: 2 * time.Second, FraudWindow: 4 * time.Second,
		Retention: time.Hour, BlockSize: 64 << 10,
	}
}

// misbehaviours returns the scenario's acts, each of which gets a chain.
func (c Config) misbehaviours() []mischief.Act {
	return slices.DeleteFunc(slices.Clone(acts), func(act mischief.Act) bool { return c.Scenario != all && c.Scenario != string(act) })
}

func (c Config) chainNames() []string {
	names := []string{mainChain}
	for _, act := range c.misbehaviours() {
		names = append(names, string(act))
	}
	return names
}

func (c Config) check() error {
	switch {
	case c.Scenario != honest && len(c.misbehaviours()) == 0:
		return configErrorf("there is no scenario %q; there are honest, withhold, fraud, rescue, equivocate, all and, for 'run', committee", c.Scenario)
	case min(c.Full, c.Custodians, c.Light) < 0 || max(c.Full, c.Custodians, c.Light) > maxNodes:
		return configErrorf("the number of nodes of each role must be from 0 to %d", maxNodes)
	case c.Light == 0 && slices.Contains(c.misbehaviours(), mischief.Rescue):
		return configErrorf("the scenario rescue needs a light node whose samples to rebuild from")
	case c.BlockTime < time.Millisecond:
		return configErrorf("the block time must be at least 1ms")
	case c.BlockSize != 0 && c.BlockSize < chain.RecordSize:
		return configErrorf("the block size must be 0, for no filler, or at least the %d bytes of one record", chain.RecordSize)
	}
	standIn := ledger.AddressOf(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	if _, err := chain.NewNetwork(c.parameters(), []chain.Entry{{Name: mainChain, Producer: standIn}}); err != nil {
		return configErrorf("the network's %w", err)
	}
	return nil
}

func (c Config) parameters() chain.Parameters {
	p := chain.DefaultParameters("testnet-" + strings.ToLower(rand.Text()[:8]))
	p.FraudWindow, p.Retention = c.FraudWindow, c.Retention
	p.MaxBlockSize = max(p.MaxBlockSize, c.BlockSize, int64(len(c.File))+chain.RecordSize)
	return p
}

func (c Config) rescueSize() int64 {
	return mischief.RescueSize(c.Light, node.DefaultSampleBits, maxRescueSize)
}

// deadline leaves time for large blocks, of which one machine moves many copies.
func (c Config) deadline() time.Duration {
	return sampleDeadline + 20*c.Latency + time.Duration(c.BlockSize>>20)*time.Second
}

// steering returns what makes a chain's producer play its part. It fills blocks
// up to a height, or all if that is 0.
func (c Config) steering(genesis localnet.Genesis, chainName string, lastFilled uint64, leave func()) (*mischief.Producer, error) {
	producer, err := genesis.Steering(chainName)
	if err != nil {
		return nil, err
	}
	size := min(c.BlockSize, genesis.Network.MaxBlockSize)
	switch act := mischief.Act(chainName); {
	case act == mischief.Rescue:
		size, producer.Leave, producer.Lights = c.rescueSize(), leave, c.Light
		fallthrough
	case slices.Contains(acts, act):
		producer.Plan = map[uint64]mischief.Act{mischiefHeight: act}
	case chainName == demoChain:
		size = min(size, demoBlockSize)
	default:
		producer.Honest = true
	}
	producer.Size = func(height uint64) int64 {
		if lastFilled > 0 && height > lastFilled {
			return 0
		}
		return size
	}
	return producer, nil
}

// checkFileLimit estimates what the nodes need if they share one process: both
// ends of each connection, and each node's database and API.
func (c Config) checkFileLimit() error {
	const perNode, lightPeers = 16, 48
	servers := c.Full + c.Custodians + len(c.chainNames())
	connections := c.Light*min(servers, lightPeers) + servers*(servers-1)/2
	needed := uint64(2*connections*11/10 + perNode*(servers+c.Light) + 64)
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err == nil && limit.Cur < needed {
		return fmt.Errorf("so many nodes need about %d file descriptors, and the limit is %d; ask for fewer, or raise it with 'ulimit -n %d'", needed, limit.Cur, needed)
	}
	return nil
}

func size(bytes int64) string { return units.Size(bytes).Rounded() }
