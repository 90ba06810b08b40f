package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/cmd/internal/nodecmd"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/internal/stamp"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
)

const (
	accountFile    = "account.key"
	openingBalance = 1_000_000_000
)

func initCommand() command.Command {
	defaults := chain.DefaultParameters("")
	return command.Command{
		Name: "init", Summary: "Make a producer's key, and list its chain in a network file",
		Details: "It creates the network file, or adds the chain to it. Without --fund it also makes the account\nDIR/" + accountFile +
			", which opens with 1,000,000,000. A network's parameters cannot be changed later.",
		Examples: []string{
			"PROGRAM init --home producer --network network.json --chain main",
			"PROGRAM init --home second --network network.json --chain games --fund 0x3b6a...=5000",
		},
		Required: []string{"home", "network", "chain"},
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "home", Usage: "`DIR` for the producer's keys and data"},
			nodecmd.NetworkFlag(),
			&cli.StringFlag{Name: "chain", Usage: "the new chain's `NAME`"},
			&cli.StringSliceFlag{Name: "fund", Usage: "an opening balance, as `ADDRESS=AMOUNT`; repeatable"},
			&cli.StringFlag{Name: "name", Usage: "a new network's `NAME` (default: a random one)"},
			command.SizeFlag("max-block-size", defaults.MaxBlockSize, "a new network's largest block, as a `SIZE`"),
			&cli.IntFlag{Name: "replicas", Value: defaults.Replicas, Usage: "a new network gives each chunk to `N` custodians"},
			command.DurationFlag("fraud-window", defaults.FraudWindow, "a new network's light nodes wait this `DURATION` for a fraud proof"),
			command.DurationFlag("retention", defaults.Retention, "a new network's nodes keep blocks for this `DURATION`"),
		},
		Run: runInit,
	}
}

func runInit(c *cli.Context) error {
	path, home := c.String("network"), c.String("home")
	entry := chain.Entry{Name: c.String("chain"), Producer: ledger.AddressOf(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))}
	var err error
	if entry.Balances, err = parseFunds(c.StringSlice("fund")); err != nil {
		return err
	}
	unlock, err := lockDirectory(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer unlock()
	parameters, entries, err := currentNetwork(c, path)
	if err != nil {
		return err
	}
	// With a stand-in for the producer, so that bad flags leave no key behind.
	if _, err := chain.NewNetwork(parameters, []chain.Entry{entry}); err != nil {
		return command.Usagef("%s", strings.Replace(err.Error(), "chains[0].", "the chain's ", 1))
	}
	if entry.Producer, err = node.InitProducer(home); err != nil {
		return err
	}
	listed := slices.IndexFunc(entries, func(e chain.Entry) bool { return e.Name == entry.Name })
	if listed >= 0 && (entries[listed].Producer != entry.Producer || entry.Balances != nil && !slices.Equal(entry.Balances, entries[listed].Balances)) {
		return fmt.Errorf("%s has a chain %q already, with another producer or other balances", path, entry.Name)
	}
	result, account := map[string]any{"chain": entry.Name, "producer": entry.Producer}, ""
	if listed < 0 && entry.Balances == nil {
		seed, err := keyfile.LoadOrCreate(filepath.Join(home, accountFile), keyfile.Ed25519)
		if err != nil {
			return err
		}
		address := ledger.AddressOf(ed25519.NewKeyFromSeed(seed))
		entry.Balances, result["account"] = []ledger.Balance{{Address: address, Amount: openingBalance}}, address
		account = fmt.Sprintf("\naccount   %s holds %d; its key is %s", address, openingBalance, command.OneLine(filepath.Join(home, accountFile)))
	}
	// A key that was made elsewhere has no stamp. It gets one for a new chain, unless
	// the network file already lists a chain with that key.
	known := slices.ContainsFunc(entries, func(e chain.Entry) bool { return e.Producer == entry.Producer })
	if !known && !stamp.Exists(home) {
		if err := stamp.Write(home, stamp.Stamp{}); err != nil {
			return err
		}
	}
	if listed < 0 {
		listed, entries = len(entries), append(entries, entry)
	} else {
		path = ""
	}
	network, err := saveNetwork(path, parameters, entries)
	if err != nil {
		return err
	}
	result["network"], result["network_id"], result["chain_id"] = network.Name, network.ID, network.Chains[listed].ID
	return command.Print(c, result, "chain     %q of the network %q, in %s\nproducer  %s%s",
		entry.Name, network.Name, command.OneLine(c.String("network")), entry.Producer, account)
}

func parseFunds(texts []string) (balances []ledger.Balance, err error) {
	for _, text := range texts {
		address, amount, _ := strings.Cut(text, "=")
		var balance ledger.Balance
		if balance.Amount, err = strconv.ParseUint(amount, 10, 64); err != nil || balance.Address.UnmarshalText([]byte(address)) != nil {
			return nil, command.Usagef("--fund takes an address of 64 hex digits, = and a whole number, not %q", text)
		}
		balances = append(balances, balance)
	}
	return balances, nil
}

// lockDirectory keeps two commands from each adding a chain to the same old file.
func lockDirectory(path string) (unlock func(), err error) {
	if err := atomicfile.MkdirAll(path, 0o755); err != nil {
		return nil, err
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	_ = unix.Flock(int(dir.Fd()), unix.LOCK_EX) // some file systems have no locks
	return func() { _ = dir.Close() }, nil
}

// currentNetwork returns what the file holds, or a new network's parameters.
func currentNetwork(c *cli.Context, path string) (chain.Parameters, []chain.Entry, error) {
	asked := chain.Parameters{
		Name: c.String("name"), MaxBlockSize: command.Size(c, "max-block-size"), Replicas: c.Int("replicas"),
		FraudWindow: command.Duration(c, "fraud-window"), Retention: command.Duration(c, "retention"),
	}
	if path == "-" {
		return asked, nil, command.Usagef("--network must be a file, since init changes it")
	}
	network, err := chain.LoadNetwork(path)
	if errors.Is(err, fs.ErrNotExist) {
		if asked.Name == "" { // so that two networks made with the defaults do not mix
			asked.Name = "colonnade-" + strings.ToLower(rand.Text()[:8])
		}
		return asked, nil, nil
	} else if err != nil {
		return asked, nil, err
	}
	for flag, same := range map[string]bool{
		"name": asked.Name == network.Name, "max-block-size": asked.MaxBlockSize == network.MaxBlockSize, "replicas": asked.Replicas == network.Replicas,
		"fraud-window": asked.FraudWindow == network.FraudWindow, "retention": asked.Retention == network.Retention,
	} {
		if c.IsSet(flag) && !same {
			return asked, nil, fmt.Errorf("--%s differs from what %s says, and to change it would make another network", flag, path)
		}
	}
	var entries []chain.Entry
	for _, listed := range network.Chains {
		entries = append(entries, listed.Entry)
	}
	return network.Parameters, entries, nil
}

// saveNetwork writes nothing if path is empty.
func saveNetwork(path string, parameters chain.Parameters, entries []chain.Entry) (*chain.Network, error) {
	network, err := chain.NewNetwork(parameters, entries)
	if err != nil || path == "" {
		return network, err
	}
	file, err := network.File()
	if err != nil {
		return nil, err
	}
	return network, atomicfile.WriteBytes(path, 0o644, file)
}
