// Package ledger is the state of a chain: a sparse Merkle tree of keys and
// values, and the state machine whose transactions change it.
//
// Start at [Machine], which is all that a rollup writes to get fraud proofs for
// rules of its own, or at [Transfer], the transaction of the built-in machine.
// [Tree.Apply] runs a transaction, over a whole ledger or over a witness.
package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/internal/hexutil"
	"github.com/colonnade-da/colonnade/internal/parallel"
)

// A transaction that goes beyond MaxKeys or MaxValueSize is invalid, which
// keeps every fraud proof short.
const (
	// TransactionSize is the length of every transaction.
	TransactionSize = 149
	// MaxKeys is how many keys one transaction may read or write.
	MaxKeys = 16
	// MaxValueSize is the length of the longest value.
	MaxValueSize = 255
)

// Hash is a SHA-256 digest, such as a state root. As text it is hex.
type Hash [32]byte

func (h Hash) String() string { return hexutil.Encode(h[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hash) UnmarshalText(text []byte) error { return hexutil.DecodeInto(h[:], string(text)) }

// Transaction is whatever a [Machine] takes it for.
type Transaction [TransactionSize]byte

// State is the ledger as one transaction sees it.
type State interface {
	// Get returns a copy of a key's value, or nil if it has none.
	Get(key []byte) []byte
	// Set gives a key a value of 1 to MaxValueSize bytes. Keys are never removed.
	Set(key, value []byte)
}

// Machine is a chain's rules. Its methods must be safe for concurrent use, must
// not panic on any input, and must depend on their arguments alone: an error
// from Verify or Apply convicts the producer that included the transaction.
type Machine interface {
	// Name is what a network file calls the machine. It ends in a version, as
	// in "transfers/1", which any change to the rules must raise.
	Name() string
	// Credit enters one of the network file's opening balances.
	Credit(state State, opening Balance)
	// Verify checks what needs no state, such as a signature for this chain.
	Verify(chain Hash, tx *Transaction) error
	// Apply runs a verified transaction. After an error, its writes are undone.
	Apply(state State, tx *Transaction) error
}

// batchVerifier is a Machine with a quicker way to find that all are good.
type batchVerifier interface {
	verifyAll(chain Hash, txs []Transaction) bool
}

// Verify returns [Machine.Verify]'s result for each transaction, on all cores.
func Verify(machine Machine, chain Hash, txs []Transaction) []error {
	const batchSize = 128
	results := make([]error, len(txs))
	parallel.Ranges(len(txs), batchSize, func(from, to int) {
		if batch, ok := machine.(batchVerifier); ok && to-from > 1 && batch.verifyAll(chain, txs[from:to]) {
			return
		}
		for i := from; i < to; i++ {
			results[i] = machine.Verify(chain, &txs[i])
		}
	})
	return results
}

// Opening returns the ledger before a chain's first block. It credits the
// balances in the order given.
func Opening(machine Machine, balances []Balance) (Tree, error) {
	all := &overlay{values: map[Hash][]byte{}}
	for _, balance := range balances {
		machine.Credit(all, balance)
	}
	if all.broken != nil {
		return Tree{}, all.broken
	}
	return Tree{}.With(all.writes())
}

// Apply returns the ledger after a verified transaction. An error that is not
// [ErrNoWitness] means that the transaction is invalid.
func (t Tree) Apply(machine Machine, tx *Transaction) (Tree, error) {
	state, err := t.run(machine, tx)
	if err != nil {
		return Tree{}, err
	}
	return t.With(state.writes())
}

// WitnessOf returns what it takes to [Tree.Apply] a transaction, valid or not.
func (t Tree) WitnessOf(machine Machine, tx *Transaction) []byte {
	state, _ := t.run(machine, tx) // the keys that it touched before failing are what counts
	return t.witness(state.touched)
}

func (t Tree) run(machine Machine, tx *Transaction) (*overlay, error) {
	state := &overlay{base: t, values: make(map[Hash][]byte, 2), maxKeys: MaxKeys}
	copied := *tx
	err := machine.Apply(state, &copied)
	if state.broken != nil {
		err = state.broken // the machine's own verdict rests on what it could not see
	}
	return state, err
}

// overlay is a State that collects writes on top of a tree.
type overlay struct {
	base    Tree
	values  map[Hash][]byte
	maxKeys int // zero for no limit
	touched []Hash
	broken  error // the first failure, after which nothing is read or written
}

var errTooManyKeys = fmt.Errorf("it touches more than %d keys", MaxKeys)

// touch looks up even a key that is only written, so that a missing witness is
// noticed before any later error can be taken for fraud.
func (o *overlay) touch(key []byte) (path Hash, value []byte) {
	path = pathOf(key)
	if o.broken != nil {
		return path, nil
	}
	if o.maxKeys > 0 && !slices.Contains(o.touched, path) {
		if len(o.touched) == o.maxKeys {
			o.broken = errTooManyKeys
			return path, nil
		}
		o.touched = append(o.touched, path)
	}
	value, written := o.values[path]
	if !written {
		value, o.broken = o.base.find(path)
	}
	return path, value
}

func (o *overlay) Get(key []byte) []byte {
	_, value := o.touch(key)
	return slices.Clone(value)
}

func (o *overlay) Set(key, value []byte) {
	path, _ := o.touch(key)
	if o.broken == nil && (len(value) == 0 || len(value) > MaxValueSize) {
		o.broken = fmt.Errorf("it stores %d bytes under one key, and not 1 to %d", len(value), MaxValueSize)
	}
	if o.broken == nil {
		o.values[path] = slices.Clone(value)
	}
}

func (o *overlay) writes() []Leaf {
	leaves := make([]Leaf, 0, len(o.values))
	for path, value := range o.values {
		leaves = append(leaves, Leaf{path, value})
	}
	return leaves
}

// ErrNoWitness says that a tree from [ParseWitness] leaves out a key that was
// needed. It tells nothing about the transaction.
var ErrNoWitness = errors.New("the witness leaves out a key that is needed")
