package ledger

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"slices"
	"sort"
)

// Tree is a ledger, or the part of one that a witness shows. It never changes,
// shares memory with the trees it came from, and is safe for concurrent use.
// The zero value is the empty ledger.
//
// A key's path is its SHA-256. A subtree with no leaf hashes to zero, one with
// a single leaf to H(0 || path || value), and any other to H(1 || left || right).
type Tree struct{ root *node }

// Leaf is a value at the path of its key.
type Leaf struct {
	Path  Hash
	Value []byte
}

// A node is a leaf, a branch, or hidden: known only by its hash. Nil is empty.
type node struct {
	hash        Hash
	left, right *node
	leaf        *Leaf
	hidden      bool
}

const pathBits = 256

func pathOf(key []byte) Hash { return sha256.Sum256(key) }

func goesRight(path Hash, depth int) bool { return path[depth/8]&(0x80>>(depth%8)) != 0 }

func turnRight(path Hash, depth int) Hash {
	path[depth/8] |= 0x80 >> (depth % 8)
	return path
}

func comparePaths(a, b Hash) int { return bytes.Compare(a[:], b[:]) }

func newLeaf(leaf Leaf) *node {
	preimage := make([]byte, 1, 1+len(Hash{})+MaxValueSize)
	return &node{hash: sha256.Sum256(append(append(preimage, leaf.Path[:]...), leaf.Value...)), leaf: &leaf}
}

func newBranch(left, right *node) *node {
	preimage := [65]byte{1}
	*(*Hash)(preimage[1:]), *(*Hash)(preimage[33:]) = left.sum(), right.sum()
	return &node{hash: sha256.Sum256(preimage[:]), left: left, right: right}
}

func (n *node) sum() Hash {
	if n == nil {
		return Hash{}
	}
	return n.hash
}

func (n *node) isHidden() bool { return n != nil && n.hidden }

func (n *node) isBranch() bool { return n != nil && n.leaf == nil && !n.hidden }

// halves also splits a leaf, by moving it one level down.
func (n *node) halves(depth int) (left, right *node) {
	switch {
	case n == nil:
		return nil, nil
	case n.leaf == nil:
		return n.left, n.right
	case goesRight(n.leaf.Path, depth):
		return nil, n
	}
	return n, nil
}

// Root returns the state root.
func (t Tree) Root() Hash { return t.root.sum() }

// Get returns a copy of a key's value, or nil if it has none. It fails only
// with [ErrNoWitness].
func (t Tree) Get(key []byte) ([]byte, error) {
	value, err := t.find(pathOf(key))
	return slices.Clone(value), err
}

func (t Tree) find(path Hash) ([]byte, error) {
	n := t.root
	for depth := 0; n.isBranch(); depth++ {
		if goesRight(path, depth) {
			n = n.right
		} else {
			n = n.left
		}
	}
	switch {
	case n.isHidden():
		return nil, ErrNoWitness
	case n != nil && n.leaf.Path == path:
		return n.leaf.Value, nil
	}
	return nil, nil
}

// With returns the tree with these leaves set, and those without a value
// removed. It sorts leaves and keeps their values. On part of a ledger it may
// fail with [ErrNoWitness].
func (t Tree) With(leaves []Leaf) (Tree, error) {
	slices.SortFunc(leaves, func(a, b Leaf) int { return comparePaths(a.Path, b.Path) })
	for i, leaf := range leaves {
		if len(leaf.Value) > MaxValueSize || i > 0 && leaf.Path == leaves[i-1].Path {
			return Tree{}, errors.New("a leaf is repeated or its value is too long")
		}
	}
	root, err := merge(t.root, 0, leaves)
	return Tree{root}, err
}

func merge(n *node, depth int, sorted []Leaf) (*node, error) {
	switch {
	case len(sorted) == 0:
		return n, nil
	case n.isHidden():
		return nil, ErrNoWitness
	case len(sorted) == 1 && (n == nil || n.leaf != nil && n.leaf.Path == sorted[0].Path):
		if len(sorted[0].Value) == 0 {
			return nil, nil
		}
		return newLeaf(sorted[0]), nil
	}
	split := sort.Search(len(sorted), func(i int) bool { return goesRight(sorted[i].Path, depth) })
	oldLeft, oldRight := n.halves(depth)
	left, leftErr := merge(oldLeft, depth+1, sorted[:split])
	right, rightErr := merge(oldRight, depth+1, sorted[split:])
	switch err := cmp.Or(leftErr, rightErr); {
	case err != nil:
		return nil, err
	case left == nil && oldLeft != nil && right.isHidden(), right == nil && oldRight != nil && left.isHidden():
		return nil, ErrNoWitness // what is left would move up if it is a leaf
	case left == nil && (right == nil || right.leaf != nil):
		return right, nil
	case right == nil && left.leaf != nil:
		return left, nil
	}
	return newBranch(left, right), nil
}

// Changes returns what [Tree.With] takes to turn one whole ledger into another.
// Its time follows the number of changes, not the size of the ledgers.
func (t Tree) Changes(to Tree) []Leaf { return appendChanges(nil, t.root, to.root, 0) }

func appendChanges(changes []Leaf, from, to *node, depth int) []Leaf {
	switch {
	case from.sum() == to.sum(), from.isHidden(), to.isHidden():
		return changes
	case to == nil && from.leaf != nil:
		return append(changes, Leaf{Path: from.leaf.Path})
	case to != nil && to.leaf != nil && (from == nil || from.leaf != nil && from.leaf.Path == to.leaf.Path):
		return append(changes, *to.leaf)
	}
	fromLeft, fromRight := from.halves(depth)
	toLeft, toRight := to.halves(depth)
	return appendChanges(appendChanges(changes, fromLeft, toLeft, depth+1), fromRight, toRight, depth+1)
}
