package statetree

import (
	"cmp"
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

// hashEnd is where a hash or a path ends that follows a tag.
const hashEnd = 1 + len(Hash{})

// pageLeaves keeps a page of the longest values near 1 MiB.
const pageLeaves = 3500

var errBadWitness = errors.New("the witness is malformed")

// A prover writes a witness. It hides the subtrees that it cannot open, so the witness
// is always true. If err is set, the witness is not complete.
type prover struct {
	Tree
	out []byte
	err error
}

func (p *prover) reveal(n *node) *node {
	n, err := p.open(n)
	p.err = cmp.Or(p.err, err)
	return n
}

// end writes a node without going below it.
func (p *prover) end(n *node, shown bool) {
	switch {
	case n == nil:
		p.out = append(p.out, tagEmpty)
	case n.leaf == nil || !shown:
		p.out = append(append(p.out, tagHidden), n.hash[:]...)
	default:
		p.out = appendLeaf(p.out, n.leaf)
	}
}

func appendLeaf(out []byte, leaf *Leaf) []byte {
	out = append(append(out, tagLeaf), leaf.Path[:]...)
	return append(append(out, byte(len(leaf.Value))), leaf.Value...)
}

// parseLeaf returns nil if in does not start with a leaf.
func parseLeaf(in []byte) (n *node, rest []byte) {
	if len(in) <= hashEnd || in[hashEnd] == 0 || len(in) <= hashEnd+int(in[hashEnd]) {
		return nil, nil
	}
	end := hashEnd + 1 + int(in[hashEnd])
	return newLeaf(Leaf{Hash(in[1:]), slices.Clone(in[hashEnd+1 : end])}), in[end:]
}

// Witness proves the value at each path, or that there is none. It sorts paths.
// With an error the witness is still true, but does not show them all.
func (t Tree) Witness(paths ...Hash) ([]byte, error) {
	slices.SortFunc(paths, comparePaths)
	p := prover{Tree: t}
	p.paths(t.root, 0, paths)
	return p.out, p.err
}

func (p *prover) paths(n *node, depth int, sorted []Hash) {
	if len(sorted) > 0 {
		n = p.reveal(n)
	}
	if len(sorted) == 0 || !n.isBranch() {
		p.end(n, len(sorted) > 0)
		return
	}
	split := sort.Search(len(sorted), func(i int) bool { return goesRight(sorted[i], depth) })
	p.out = append(p.out, tagBranch)
	p.paths(n.left, depth+1, sorted[:split])
	p.paths(n.right, depth+1, sorted[split:])
}

// ParseWitness returns the part of a tree that a witness shows, if the tree has
// the given root.
func ParseWitness(root Hash, witness []byte) (Tree, error) {
	n, rest, err := parseNode(witness, 0, Hash{})
	switch {
	case err != nil || len(rest) > 0:
		return Tree{}, errBadWitness
	case n.sum() != root:
		return Tree{}, errors.New("the witness is of another state root")
	}
	return Tree{root: n}, nil
}

// parseNode reads the subtree whose paths start with depth bits of prefix.
func parseNode(in []byte, depth int, prefix Hash) (n *node, rest []byte, err error) {
	switch {
	case len(in) == 0:
	case in[0] == tagEmpty:
		return nil, in[1:], nil
	case in[0] == tagHidden && len(in) >= hashEnd && Hash(in[1:]) != Hash{}:
		return &node{hash: Hash(in[1:]), tile: hiddenTile}, in[hashEnd:], nil
	case in[0] == tagLeaf:
		if n, rest = parseLeaf(in); n != nil && startsWith(n.leaf.Path, prefix, depth) {
			return n, rest, nil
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
// below from. With an error the witness is still true, but has a gap.
func (t Tree) Page(from Hash) ([]byte, error) {
	p, room := prover{Tree: t}, pageLeaves
	var walk func(n *node, depth int, prefix Hash)
	walk = func(n *node, depth int, prefix Hash) {
		shown := room > 0 && !before(prefix, depth, from)
		if shown {
			n = p.reveal(n)
		}
		if shown && n.isBranch() {
			p.out = append(p.out, tagBranch)
			walk(n.left, depth+1, prefix)
			walk(n.right, depth+1, turnRight(prefix, depth))
			return
		}
		if p.end(n, shown); shown && n != nil {
			room--
		}
	}
	walk(t.root, 0, Hash{})
	return p.out, p.err
}

// ReadPage returns the leaves of a [Tree.Page] of the tree with the given root,
// and the path at which the next page starts, or nil after the last.
func ReadPage(root, from Hash, witness []byte) (leaves []Leaf, next *Hash, err error) {
	tree, err := ParseWitness(root, witness)
	if err != nil {
		return nil, nil, err
	}
	var walk func(n *node, depth int, prefix Hash)
	walk = func(n *node, depth int, prefix Hash) {
		switch {
		case n == nil || next != nil || before(prefix, depth, from):
		case n.isHidden():
			next = new(prefix)
		case n.leaf == nil:
			walk(n.left, depth+1, prefix)
			walk(n.right, depth+1, turnRight(prefix, depth))
		case comparePaths(n.leaf.Path, from) >= 0:
			leaves = append(leaves, *n.leaf)
		}
	}
	walk(tree.root, 0, Hash{})
	// With short pages, a peer could make the copy last as long as it liked.
	if next != nil && len(leaves) < pageLeaves/2 {
		return nil, nil, errors.New("the page ends early")
	}
	return leaves, next, nil
}
