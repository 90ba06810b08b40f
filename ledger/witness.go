package ledger

import (
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/statetree"
)

// Witness proves each key's value, or that it has none, to [ParseWitness].
func (t Tree) Witness(keys ...[]byte) []byte { return t.witness(convert.Each(keys, pathOf)) }

func (t Tree) witness(paths []statetree.Hash) []byte {
	witness, _ := t.inner().Witness(paths...) // what the tree lacks stays hidden
	return witness
}

// ParseWitness returns the part of a ledger that a witness shows, if the ledger
// has the given root.
func ParseWitness(root Hash, witness []byte) (Tree, error) {
	part, err := statetree.ParseWitness(root, witness)
	return Tree(part), err
}

// Page returns a witness of the next few thousand leaves whose paths are not
// below from. With [ReadPage] it copies a ledger from a peer that is not trusted.
func (t Tree) Page(from Hash) (witness []byte) {
	witness, _ = t.inner().Page(from) // what the tree lacks stays hidden
	return witness
}

// ReadPage returns the leaves of a [Tree.Page] of the ledger with the given
// root, and the path at which the next page starts, or nil after the last.
// It proves that no leaf between from and next is left out.
func ReadPage(root, from Hash, witness []byte) (leaves []Leaf, next *Hash, err error) {
	page, rest, err := statetree.ReadPage(root, from, witness)
	return outerLeaves(page), (*Hash)(rest), err
}
