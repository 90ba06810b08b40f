// Package chain is what all nodes of a network agree on: the network file,
// signed headers, and the layout of a block. It does no input or output but for
// [LoadNetwork].
//
// Start at [LoadNetwork]. A producer goes on with [Chain.NewDraft] and [Seal];
// a reader with [ParseHeader] and [Chain.Verify]. The rules that make a block
// valid are in package fraudproof, and docs/formats.md specifies the bytes.
package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/base/zip215"
	"github.com/colonnade-da/colonnade/ledger"
)

// Hash identifies a network, a chain, a header or a state.
type Hash = ledger.Hash

const (
	minBlockLimit = 1 << 10
	maxBlockLimit = 256 << 20 // gives k = 4096, the most columns that the codec has
	maxReplicas   = 16
	maxChains     = 256
	maxNameSize   = 128
)

// Parameters are what a network's id hashes. To change one is to start another
// network.
type Parameters struct {
	Name         string
	MaxBlockSize int64         // in bytes
	Replicas     int           // custodians per chunk
	FraudWindow  time.Duration // how long a light node waits for a proof
	Retention    time.Duration // how long nodes keep a block
}

// DefaultParameters returns the parameters of a network file that sets none.
func DefaultParameters(name string) Parameters {
	return Parameters{Name: name, MaxBlockSize: 32 << 20, Replicas: 2, FraudWindow: 10 * time.Second, Retention: 7 * 24 * time.Hour}
}

// Entry describes a chain in a network file.
type Entry struct {
	Name     string           `json:"name"`
	Producer ledger.Address   `json:"producer"` // the key that signs its headers
	Machine  string           `json:"machine"`  // a [ledger.Machine]'s name; empty for transfers
	Balances []ledger.Balance `json:"balances"`
}

// Network is a checked network file. Do not change its fields.
type Network struct {
	Parameters
	ID     Hash
	Chains []*Chain
}

// Chain is one chain of a [Network]. Do not change its fields.
type Chain struct {
	Entry
	ID      Hash
	Network *Network
	// Rules is nil if the chain's state machine is unknown. Such a chain is
	// unsupported: nothing of it can be checked, and nothing of it is fraud.
	Rules ledger.Machine

	opening func() (ledger.Tree, error)
}

// NewNetwork checks a network's description. Its chains may use
// [ledger.Transfers] and the given machines. It puts every name into Unicode's
// composed form (NFC), so that names that look the same give the same ids.
func NewNetwork(parameters Parameters, entries []Entry, machines ...ledger.Machine) (*Network, error) {
	parameters.Name = norm.NFC.String(parameters.Name)
	if err := parameters.check(); err != nil {
		return nil, err
	}
	if len(entries) == 0 || len(entries) > maxChains {
		return nil, fmt.Errorf("chains: there must be from 1 to %d, not %d", maxChains, len(entries))
	}
	known := map[string]ledger.Machine{}
	for _, machine := range append([]ledger.Machine{ledger.Transfers{}}, machines...) {
		if _, builtIn := machine.(ledger.Transfers); !builtIn && known[machine.Name()] != nil {
			return nil, fmt.Errorf("two state machines have the name %q", machine.Name())
		}
		known[machine.Name()] = machine
	}
	n := &Network{Parameters: parameters, ID: parameters.hash()}
	for i, entry := range entries {
		c, err := n.newChain(entry, known)
		if err != nil {
			return nil, fmt.Errorf("chains[%d].%w", i, err)
		}
		n.Chains = append(n.Chains, c)
	}
	return n, nil
}

func (p Parameters) check() error {
	if err := checkName(p.Name); err != nil {
		return fmt.Errorf("name: %w", err)
	}
	switch {
	case p.MaxBlockSize < minBlockLimit || p.MaxBlockSize > maxBlockLimit:
		return fmt.Errorf("max_block_size: must be from %s to %s, not %s", units.Size(minBlockLimit), units.Size(maxBlockLimit), units.Size(p.MaxBlockSize))
	case p.Replicas < 1 || p.Replicas > maxReplicas:
		return fmt.Errorf("replicas: must be from 1 to %d, not %d", maxReplicas, p.Replicas)
	case p.FraudWindow <= 0:
		return errors.New("fraud_window: must be longer than zero")
	case p.Retention <= p.FraudWindow:
		return fmt.Errorf("retention: must be longer than the fraud window of %s, not %s", units.Duration(p.FraudWindow), units.Duration(p.Retention))
	}
	return nil
}

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("is missing")
	case len(name) > maxNameSize:
		return fmt.Errorf("is longer than %d bytes", maxNameSize)
	case strings.ContainsRune(name, utf8.RuneError) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("%q is not printable text", name)
	// Names that look the same would give different ids.
	case name != strings.TrimSpace(name):
		return fmt.Errorf("%q starts or ends with a space", name)
	case name == "." || name == ".." || name == "/":
		return fmt.Errorf("%q cannot stand in a URL's path", name)
	}
	return nil
}

func appendText(out []byte, text string) []byte { return append(append(out, byte(len(text))), text...) }

func (p Parameters) hash() Hash {
	out := appendText([]byte("colonnade/network/v1"), p.Name)
	for _, number := range []int64{p.MaxBlockSize, int64(p.Replicas), int64(p.FraudWindow), int64(p.Retention)} {
		out = binary.BigEndian.AppendUint64(out, uint64(number))
	}
	return sha256.Sum256(out)
}

func (n *Network) newChain(entry Entry, machines map[string]ledger.Machine) (*Chain, error) {
	entry.Name, entry.Machine = norm.NFC.String(entry.Name), norm.NFC.String(entry.Machine)
	if entry.Machine == "" {
		entry.Machine = ledger.Transfers{}.Name()
	}
	if err := entry.check(); err != nil {
		return nil, err
	}
	balances := slices.SortedFunc(slices.Values(entry.Balances), func(a, b ledger.Balance) int {
		return bytes.Compare(a.Address[:], b.Address[:])
	})
	c := &Chain{Entry: entry, ID: entry.hash(n.ID, balances), Network: n, Rules: machines[entry.Machine]}
	for _, other := range n.Chains {
		if other.Name == c.Name || [8]byte(other.ID[:]) == [8]byte(c.ID[:]) {
			return nil, fmt.Errorf("name: the chain %q is listed twice", other.Name)
		}
	}
	c.opening = sync.OnceValues(func() (ledger.Tree, error) {
		if c.Rules == nil {
			return ledger.Tree{}, fmt.Errorf("the state machine %q of the chain %q is %w", c.Machine, c.Name, ErrUnsupported)
		}
		return ledger.Opening(c.Rules, balances)
	})
	return c, nil
}

func (e Entry) check() error {
	if err := checkName(e.Name); err != nil {
		return fmt.Errorf("name: %w", err)
	}
	if err := checkName(e.Machine); err != nil {
		return fmt.Errorf("machine: %w", err)
	}
	if e.Producer == (ledger.Address{}) {
		return errors.New("producer: is missing")
	}
	// The signature with R the identity and s = 0 fits exactly such keys.
	if forged := (ledger.Signature{1}); zip215.Verify(e.Producer, nil, forged) {
		return fmt.Errorf("producer: %s is a point of small order, so anyone could sign for it", e.Producer)
	}
	var supply, carry uint64
	seen := make(map[ledger.Address]bool, len(e.Balances))
	for i, balance := range e.Balances {
		supply, carry = bits.Add64(supply, balance.Amount, 0)
		switch {
		case balance.Address == ledger.Address{}:
			return fmt.Errorf("balances[%d].address: is missing", i)
		case seen[balance.Address]:
			return fmt.Errorf("balances[%d].address: %s is listed twice", i, balance.Address)
		case carry != 0:
			return fmt.Errorf("balances[%d].amount: the amounts add up to 2^64 or more", i)
		}
		seen[balance.Address] = true
	}
	return nil
}

func (e Entry) hash(network Hash, sorted []ledger.Balance) Hash {
	out := appendText(append([]byte("colonnade/chain/v1"), network[:]...), e.Name)
	out = appendText(append(out, e.Producer[:]...), e.Machine)
	for _, balance := range sorted {
		out = binary.BigEndian.AppendUint64(append(out, balance.Address[:]...), balance.Amount)
	}
	return sha256.Sum256(out)
}

// Chain returns the chain with the given name. The error lists those there are.
func (n *Network) Chain(name string) (*Chain, error) {
	var names []string
	for _, c := range n.Chains {
		if c.Name == name {
			return c, nil
		} else if c.Name == norm.NFC.String(name) { // the list would show a name that looks the same
			return nil, fmt.Errorf("%+q is not in Unicode's composed form (NFC); write %q", name, c.Name)
		}
		names = append(names, fmt.Sprintf("%q", c.Name))
	}
	return nil, fmt.Errorf("the network has no chain %.200q, only %s", name, strings.Join(names, ", "))
}

// Opening returns the ledger before the chain's first block.
func (c *Chain) Opening() (ledger.Tree, error) { return c.opening() }
