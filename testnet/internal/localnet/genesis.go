// Package localnet makes a network in a directory and runs its nodes in this
// process, on loopback sockets. Start at [Create] and [Net.Start].
package localnet

import (
	"crypto/ed25519"
	"path/filepath"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

// OpeningBalance is what the network's account holds on every chain.
const OpeningBalance = 1_000_000_000

// Genesis is a network and the directory that has its file and keys.
type Genesis struct {
	Dir     string
	Network *chain.Network
	Account ed25519.PrivateKey
}

// ProducerName returns the name of a chain's producer, and so of its home.
func ProducerName(chainName string) string { return "producer-" + chainName }

// NetworkFile returns the path of the network file in a directory.
func NetworkFile(dir string) string { return filepath.Join(dir, "network.json") }

func accountIn(dir string) (ed25519.PrivateKey, error) {
	seed, err := keyfile.LoadOrCreate(filepath.Join(dir, "account.key"), keyfile.Ed25519)
	if err != nil {
		return nil, err
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// Create writes a network file with these chains, and makes the keys that are
// not there yet.
func Create(dir string, parameters chain.Parameters, chainNames ...string) (Genesis, error) {
	account, err := accountIn(dir)
	if err != nil {
		return Genesis{}, err
	}
	var entries []chain.Entry
	for _, name := range chainNames {
		producer, err := node.InitProducer(filepath.Join(dir, ProducerName(name)))
		if err != nil {
			return Genesis{}, err
		}
		entries = append(entries, chain.Entry{Name: name, Producer: producer, Balances: []ledger.Balance{{Address: ledger.AddressOf(account), Amount: OpeningBalance}}})
	}
	network, err := chain.NewNetwork(parameters, entries)
	if err != nil {
		return Genesis{}, err
	}
	file, err := network.File()
	if err != nil {
		return Genesis{}, err
	}
	return Genesis{dir, network, account}, atomicfile.WriteBytes(NetworkFile(dir), 0o644, file)
}

// Load reads what Create wrote.
func Load(dir string) (Genesis, error) {
	network, err := chain.LoadNetwork(NetworkFile(dir))
	if err != nil {
		return Genesis{}, err
	}
	account, err := accountIn(dir)
	return Genesis{dir, network, account}, err
}

// Steering returns the means to steer a chain's producer, with no plan yet.
func (g Genesis) Steering(chainName string) (*mischief.Producer, error) {
	c, err := g.Network.Chain(chainName)
	if err != nil {
		return nil, err
	}
	home := filepath.Join(g.Dir, ProducerName(chainName))
	seed, err := keyfile.Load(filepath.Join(home, "producer.key"), keyfile.Ed25519)
	if err != nil {
		return nil, err
	}
	return &mischief.Producer{Chain: c, Key: ed25519.NewKeyFromSeed(seed), Account: g.Account, Journal: filepath.Join(home, "mischief.json")}, nil
}
