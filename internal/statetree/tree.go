// Package statetree is the inside of a ledger's tree, which is a sparse Merkle tree.
// Each subtree is in memory, is hidden by a witness, or is on disk in a [Tile]. The
// package does no input or output itself.
//
// Start at [Tree], which converts to and from a ledger.Tree. [Tree.Save] cuts a tree
// into tiles, and [Stored] reads one through a [Backing].
package statetree

import (
	"cmp"
	"errors"
	"slices"
	"sort"
)

// ErrUnknown says that a part of the tree was needed and could not be had.
var ErrUnknown = errors.New("the witness leaves out a key that is needed")

// BackingError is a failure of the [Backing]. It counts as [ErrUnknown], so that a bad
// disk never makes a transaction look invalid.
type BackingError struct{ Cause error }

func (e *BackingError) Error() string { return "the stored ledger: " + e.Cause.Error() }

func (e *BackingError) Unwrap() []error { return []error{ErrUnknown, e.Cause} }

// Backing keeps the tiles of a tree.
type Backing interface {
	// Tile returns a tile that [ReadTile] has checked.
	Tile(Ref) (*Tile, error)
	// Relieve is called with each tree that [Tree.With] makes. If that tree holds too
	// much memory, Relieve may save it, and return an equal tree from [Stored].
	Relieve(Tree) (Tree, error)
}

// Tree never changes, and shares memory with the trees it came from. The zero
// value is empty.
type Tree struct {
	root    *node
	backing Backing // nil if nothing is stored
	held    int
}

// Stored returns the tree whose root is in a tile.
func Stored(root Ref, backing Backing) Tree {
	if root.ID == 0 {
		return Tree{backing: backing}
	}
	return Tree{root: &node{hash: root.Hash, tile: root.ID}, backing: backing}
}

// Root returns the hash of the whole tree.
func (t Tree) Root() Hash { return t.root.sum() }

// Held returns about how many bytes of memory the changes to a [Stored] tree take.
func (t Tree) Held() int { return t.held }

// tileOf returns the tile that a stub stands for.
func (t Tree) tileOf(stub *node) (*Tile, error) {
	if stub.isHidden() {
		return nil, ErrUnknown
	}
	tile, err := t.backing.Tile(Ref{stub.tile, stub.hash})
	if err != nil {
		return nil, &BackingError{err}
	}
	return tile, nil
}

// open returns the subtree that a stub stands for, and any other node as it is. If it
// fails, it returns the stub with the error.
func (t Tree) open(n *node) (*node, error) {
	if !n.isStub() {
		return n, nil
	}
	tile, err := t.tileOf(n)
	if err != nil {
		return n, err
	}
	return tile.root, nil
}

// Find returns the value at a path, which must not be changed, or nil.
func (t Tree) Find(path Hash) (value []byte, err error) {
	for n, depth := t.root, 0; ; depth++ {
		if n.isStub() {
			if n, err = t.open(n); err != nil {
				return nil, err
			}
		}
		switch {
		case n == nil || n.leaf != nil && n.leaf.Path != path:
			return nil, nil
		case n.leaf != nil:
			return n.leaf.Value, nil
		case goesRight(path, depth):
			n = n.right
		default:
			n = n.left
		}
	}
}

// With returns the tree with these leaves set, and those without a value
// removed. It sorts leaves and keeps their values.
func (t Tree) With(leaves []Leaf) (_ Tree, err error) {
	slices.SortFunc(leaves, func(a, b Leaf) int { return comparePaths(a.Path, b.Path) })
	for i, leaf := range leaves {
		if len(leaf.Value) > MaxValueSize || i > 0 && leaf.Path == leaves[i-1].Path {
			return Tree{}, errors.New("a leaf is repeated or its value is too long")
		}
	}
	if t.root, err = t.merge(t.root, 0, leaves); err != nil {
		return Tree{}, err
	}
	if t.backing == nil {
		return Tree{root: t.root}, nil
	}
	if t, err = t.backing.Relieve(t); err != nil {
		return Tree{}, &BackingError{err}
	}
	return t, nil
}

// merge returns the subtree n with the sorted leaves set. It adds to t.held the memory
// that the new subtree takes beyond n.
func (t *Tree) merge(n *node, depth int, sorted []Leaf) (*node, error) {
	if len(sorted) == 0 {
		return n, nil
	}
	if n.isStub() {
		tile, err := t.tileOf(n)
		if err != nil {
			return nil, err
		}
		n, t.held = tile.root, t.held+tile.weight
	}
	if len(sorted) == 1 && (n == nil || n.leaf != nil && n.leaf.Path == sorted[0].Path) {
		var leaf *node
		if len(sorted[0].Value) > 0 {
			leaf = newLeaf(sorted[0])
		}
		t.held += leaf.weight() - n.weight()
		return leaf, nil
	}
	split := sort.Search(len(sorted), func(i int) bool { return goesRight(sorted[i].Path, depth) })
	oldLeft, oldRight := n.halves(depth)
	left, err := t.merge(oldLeft, depth+1, sorted[:split])
	if err != nil {
		return nil, err
	}
	right, err := t.merge(oldRight, depth+1, sorted[split:])
	switch {
	case err != nil:
		return nil, err
	case left == nil && oldLeft != nil && right.isHidden(), right == nil && oldRight != nil && left.isHidden():
		return nil, ErrUnknown // what is left would move up if it is a leaf
	case left == nil && (right == nil || right.leaf != nil):
		return right, nil
	case right == nil && left.leaf != nil:
		return left, nil
	case !n.isBranch():
		t.held += nodeWeight
	}
	return newBranch(left, right), nil
}

// Changes returns what [Tree.With] takes to turn t into another tree. It leaves
// out the subtrees that it cannot open, and the error tells of the first.
func (t Tree) Changes(to Tree) (changes []Leaf, err error) {
	var walk func(a, b *node, depth int)
	walk = func(a, b *node, depth int) {
		if a.sum() == b.sum() {
			return
		}
		a, errA := t.open(a)
		b, errB := to.open(b)
		switch {
		case errA != nil || errB != nil:
			err = cmp.Or(err, errA, errB)
		case b == nil && a.leaf != nil:
			changes = append(changes, Leaf{Path: a.leaf.Path})
		case b != nil && b.leaf != nil && (a == nil || a.leaf != nil && a.leaf.Path == b.leaf.Path):
			changes = append(changes, *b.leaf)
		default:
			leftA, rightA := a.halves(depth)
			leftB, rightB := b.halves(depth)
			walk(leftA, leftB, depth+1)
			walk(rightA, rightB, depth+1)
		}
	}
	walk(t.root, to.root, 0)
	return changes, err
}
