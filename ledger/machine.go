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

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/parallel"
	"github.com/colonnade-da/colonnade/internal/statetree"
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

// State is the ledger as one transaction sees it. It is good only during the
// call that it is passed to, and on that goroutine: where it has no true answer,
// it ends the call with a panic that this package recovers.
type State interface {
	// Get returns a copy of a key's value, or nil if it has none.
	Get(key []byte) []byte
	// Set gives a key a value of 1 to MaxValueSize bytes. Keys are never removed.
	Set(key, value []byte)
}

// Machine is a chain's rules. Its methods must be safe for concurrent use, must
// end on any input, and must depend on their arguments alone: an error or a
// panic in Verify or Apply convicts the producer that included the transaction.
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

// ErrNoWitness says that a tree from [ParseWitness] leaves out a key that was
// needed, or that a node could not read its ledger. It tells nothing about the
// transaction.
var ErrNoWitness = statetree.ErrUnknown

// Verify returns [Machine.Verify]'s result for each transaction, on all cores.
func Verify(machine Machine, chain Hash, txs []Transaction) []error {
	const batchSize = 512
	// By its exact type: a machine that embeds Transfers may have a stricter Verify.
	_, builtIn := machine.(Transfers)
	results := make([]error, len(txs))
	parallel.Ranges(len(txs), batchSize, func(from, to int) {
		if builtIn && to-from > 1 && allSigned(chain, txs[from:to]) {
			return
		}
		for i := from; i < to; i++ {
			copied := txs[i]
			results[i] = verdict(func() error { return machine.Verify(chain, &copied) })
		}
	})
	return results
}

// verdict calls a machine. Whatever goes wrong in there is a refusal, so that no
// transaction can crash a node or leave it unable to tell.
func verdict(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it makes the state machine panic: %v", cause)
		}
	}()
	if err = call(); errors.Is(err, ErrNoWitness) {
		return errors.New(err.Error())
	}
	return err
}

// Opening returns the ledger before a chain's first block. It credits the
// balances in the order given.
func Opening(machine Machine, balances []Balance) (Tree, error) {
	all := &overlay{values: map[statetree.Hash][]byte{}}
	err := all.run(func() error {
		for _, balance := range balances {
			machine.Credit(all, balance)
		}
		return nil
	})
	if err != nil {
		return Tree{}, fmt.Errorf("crediting the opening balances: %w", err)
	}
	return Tree{}.with(all.writes())
}

// Apply returns the ledger after a verified transaction. An error that is not
// [ErrNoWitness] means that the transaction is invalid.
func (t Tree) Apply(machine Machine, tx *Transaction) (Tree, error) {
	state, err := t.run(machine, *tx)
	if err != nil {
		return Tree{}, err
	}
	return t.with(state.writes())
}

// WitnessOf returns what it takes to [Tree.Apply] a transaction, valid or not.
func (t Tree) WitnessOf(machine Machine, tx *Transaction) []byte {
	state, _ := t.run(machine, *tx) // the keys that it touched before failing are what counts
	return t.witness(state.touched)
}

func (t Tree) run(machine Machine, tx Transaction) (*overlay, error) {
	state := &overlay{base: t, values: make(map[statetree.Hash][]byte, 2), maxKeys: MaxKeys}
	return state, state.run(func() error { return machine.Apply(state, &tx) })
}
