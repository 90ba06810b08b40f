package ledger

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/statetree"
)

// Tree is a ledger, or the part of one that a witness shows. It never changes,
// shares memory with the trees it came from, and is safe for concurrent use.
// The zero value is the empty ledger.
//
// A key's path is its SHA-256. A subtree with no leaf hashes to zero, one with
// a single leaf to H(0 || path || value), and any other to H(1 || left || right).
type Tree statetree.Tree

// Leaf is a value at the path of its key.
type Leaf struct {
	Path  Hash
	Value []byte
}

func (t Tree) inner() statetree.Tree { return statetree.Tree(t) }

func outerLeaves(leaves []statetree.Leaf) []Leaf {
	if leaves == nil {
		return nil
	}
	return convert.Each(leaves, func(leaf statetree.Leaf) Leaf { return Leaf{leaf.Path, leaf.Value} })
}

func pathOf(key []byte) statetree.Hash { return sha256.Sum256(key) }

// Root returns the state root.
func (t Tree) Root() Hash { return t.inner().Root() }

// Get returns a copy of a key's value, or nil if it has none. It fails only
// with [ErrNoWitness].
func (t Tree) Get(key []byte) ([]byte, error) {
	value, err := t.inner().Find(pathOf(key))
	return slices.Clone(value), err
}

// With returns the tree with these leaves set, and those without a value
// removed. It sorts leaves and keeps their values. On part of a ledger it may
// fail with [ErrNoWitness].
func (t Tree) With(leaves []Leaf) (Tree, error) {
	slices.SortFunc(leaves, func(a, b Leaf) int { return bytes.Compare(a.Path[:], b.Path[:]) })
	return t.with(convert.Each(leaves, func(leaf Leaf) statetree.Leaf { return statetree.Leaf{Path: leaf.Path, Value: leaf.Value} }))
}

func (t Tree) with(leaves []statetree.Leaf) (Tree, error) {
	after, err := t.inner().With(leaves)
	return Tree(after), err
}

// Changes returns what [Tree.With] takes to turn one whole ledger into another.
// Its time follows the number of changes, not the size of the ledgers.
func (t Tree) Changes(to Tree) []Leaf {
	changes, _ := t.inner().Changes(to.inner()) // of parts of ledgers, what both show
	return outerLeaves(changes)
}
