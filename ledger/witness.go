package ledger

import (
	"errors"
	"slices"
	"sort"
)

// A witness is a tree in pre-order, with some subtrees hidden. Each node starts
// with one of these tags.
const (
	tagEmpty  = iota
	tagHidden // then the hash
	tagLeaf   // then the path, the value's length in one byte, and the value
	tagBranch // then both children
)

// pageLeaves keeps a page of the longest values near 1 MiB.
const pageLeaves = 3500

var errBadWitness = errors.New("the witness is malformed")

// Witness proves each key's value, or that it has none, to [ParseWitness].
func (t Tree) Witness(keys ...[]byte) []byte {
	paths := make([]Hash, len(keys))
	for i, key := range keys {
		paths[i] = pathOf(key)
	}
	return t.witness(paths)
}

func (t Tree) witness(paths []Hash) []byte {
	slices.SortFunc(paths, comparePaths)
	return appendPaths(nil, t.root, 0, paths)
}

func appendPaths(out []byte, n *node, depth int, sorted []Hash) []byte {
	if len(sorted) == 0 || !n.isBranch() {
		return appendEnd(out, n, len(sorted) > 0)
	}
	split := sort.Search(len(sorted), func(i int) bool { return goesRight(sorted[i], depth) })
	out = appendPaths(append(out, tagBranch), n.left, depth+1, sorted[:split])
	return appendPaths(out, n.right, depth+1, sorted[split:])
}

// appendEnd writes a node without going below it.
func appendEnd(out []byte, n *node, shown bool) []byte {
	switch {
	case n == nil:
		return append(out, tagEmpty)
	case n.leaf == nil || !shown:
		return append(append(out, tagHidden), n.hash[:]...)
	}
	out = append(append(out, tagLeaf), n.leaf.Path[:]...)
	return append(append(out, byte(len(n.leaf.Value))), n.leaf.Value...)
}

// ParseWitness returns the part of a ledger that a witness shows, if the ledger
// has the given root.
func ParseWitness(root Hash, witness []byte) (Tree, error) {
	n, rest, err := parseNode(witness, 0, Hash{})
	switch {
	case err != nil || len(rest) > 0:
		return Tree{}, errBadWitness
	case n.sum() != root:
		return Tree{}, errors.New("the witness is of another state root")
	}
	return Tree{n}, nil
}

// parseNode reads the subtree whose paths start with depth bits of prefix.
func parseNode(in []byte, depth int, prefix Hash) (n *node, rest []byte, err error) {
	const hashEnd = 1 + len(Hash{})
	switch {
	case len(in) == 0:
	case in[0] == tagEmpty:
		return nil, in[1:], nil
	case in[0] == tagHidden && len(in) >= hashEnd && Hash(in[1:]) != Hash{}:
		return &node{hash: Hash(in[1:]), hidden: true}, in[hashEnd:], nil
	case in[0] == tagLeaf && len(in) > hashEnd && in[hashEnd] > 0 && len(in) > hashEnd+int(in[hashEnd]):
		path, end := Hash(in[1:]), hashEnd+1+int(in[hashEnd])
		if startsWith(path, prefix, depth) {
			return newLeaf(Leaf{path, slices.Clone(in[hashEnd+1 : end])}), in[end:], nil
		}
	case in[0] == tagBranch && depth < pathBits:
		left, rest, err := parseNode(in[1:], depth+1, prefix)
		if err != nil {
			return nil, nil, err
		}
		right, rest, err := parseNode(rest, depth+1, turnRight(prefix, depth))
		// A branch has at least two leaves below it.
		lone := left == nil && (right == nil || right.leaf != nil) || right == nil && left.leaf != nil
		if err == nil && !lone {
			return newBranch(left, right), rest, nil
		}
	}
	return nil, nil, errBadWitness
}

func startsWith(path, prefix Hash, bits int) bool {
	whole := bits / 8
	return string(path[:whole]) == string(prefix[:whole]) && (bits%8 == 0 || (path[whole]^prefix[whole])>>(8-bits%8) == 0)
}

// before reports whether a subtree lies wholly below the path from.
func before(prefix Hash, depth int, from Hash) bool {
	return comparePaths(prefix, from) < 0 && !startsWith(from, prefix, depth)
}

// Page returns a witness of the next few thousand leaves whose paths are not
// below from. With [ReadPage] it copies a ledger from a peer that is not trusted.
func (t Tree) Page(from Hash) (witness []byte) {
	room := pageLeaves
	var walk func(n *node, depth int, prefix Hash)
	walk = func(n *node, depth int, prefix Hash) {
		shown := room > 0 && !before(prefix, depth, from)
		if shown && n.isBranch() {
			witness = append(witness, tagBranch)
			walk(n.left, depth+1, prefix)
			walk(n.right, depth+1, turnRight(prefix, depth))
			return
		}
		if witness = appendEnd(witness, n, shown); shown && n != nil {
			room--
		}
	}
	walk(t.root, 0, Hash{})
	return witness
}

// ReadPage returns the leaves of a [Tree.Page] of the ledger with the given
// root, and the path at which the next page starts, or nil after the last.
// It proves that no leaf between from and next is left out.
func ReadPage(root, from Hash, witness []byte) (leaves []Leaf, next *Hash, err error) {
	tree, err := ParseWitness(root, witness)
	if err != nil {
		return nil, nil, err
	}
	var walk func(n *node, depth int, prefix Hash)
	walk = func(n *node, depth int, prefix Hash) {
		switch {
		case n == nil || next != nil || before(prefix, depth, from):
		case n.hidden:
			next = &prefix
		case n.leaf == nil:
			walk(n.left, depth+1, prefix)
			walk(n.right, depth+1, turnRight(prefix, depth))
		case comparePaths(n.leaf.Path, from) >= 0:
			leaves = append(leaves, *n.leaf)
		}
	}
	walk(tree.root, 0, Hash{})
	// Short pages would let a peer draw the copy out at will.
	if next != nil && len(leaves) < pageLeaves/2 {
		return nil, nil, errors.New("the page ends early")
	}
	return leaves, next, nil
}
