package statetree

import (
	"bytes"
	"crypto/sha256"
	"math"
)

// Hash is a SHA-256 digest: of a subtree, or of a key, which makes it a path.
type Hash = [32]byte

// Leaf is a value at the path of its key.
type Leaf struct {
	Path  Hash
	Value []byte
}

const (
	// MaxValueSize is the length of the longest value.
	MaxValueSize = 255
	pathBits     = 256
)

// A node is a leaf, a branch or a stub. A stub stands for a subtree of which only the
// hash is in memory. Nil is the empty subtree.
type node struct {
	hash        Hash
	left, right *node
	leaf        *Leaf
	// tile is 0 unless the node is a stub. Then it names the tile that holds the
	// subtree, or is hiddenTile. Only the root's tile may hold a single leaf.
	tile TileID
}

// hiddenTile marks a subtree that a witness leaves out.
const hiddenTile TileID = math.MaxUint64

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

func (n *node) isStub() bool { return n != nil && n.tile != 0 }

func (n *node) isHidden() bool { return n != nil && n.tile == hiddenTile }

func (n *node) isBranch() bool { return n != nil && n.leaf == nil && n.tile == 0 }

// halves returns a node's children. A leaf has itself as its child on the side of its
// path.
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

// What a node, and a leaf besides its value, take in memory.
const nodeWeight, leafWeight = 64, 64

// weight returns the memory that a subtree takes, down to its stubs.
func (n *node) weight() int {
	switch {
	case n == nil:
		return 0
	case n.leaf != nil:
		return nodeWeight + leafWeight + cap(n.leaf.Value)
	}
	return nodeWeight + n.left.weight() + n.right.weight()
}
