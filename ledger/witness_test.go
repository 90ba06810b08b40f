package ledger_test

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/colonnade-da/colonnade/ledger"
)

func TestDamagedWitnessIsRefused(t *testing.T) {
	tree := numbered(20, 2).tree()
	witness := tree.Witness(key(3), key(99))
	damaged := [][]byte{append(slices.Clone(witness), 0), numbered(21, 2).tree().Witness(key(3), key(99))}
	for i := range witness {
		for _, flip := range []byte{1, 2, 3, 0x80} {
			changed := slices.Clone(witness)
			changed[i] ^= flip
			damaged = append(damaged, changed, witness[:i])
		}
	}
	for _, witness := range damaged {
		if _, err := ledger.ParseWitness(tree.Root(), witness); err == nil {
			t.Fatalf("%x is accepted", witness)
		}
	}
}

// forged is a witness with the root that it hashes to.
type forged struct {
	witness []byte
	root    ledger.Hash
}

func forgedLeaf(path ledger.Hash, value ...byte) forged {
	return forged{slices.Concat([]byte{2}, path[:], []byte{byte(len(value))}, value), sha256.Sum256(slices.Concat([]byte{0}, path[:], value))}
}

func forgedBranch(left, right forged) forged {
	return forged{slices.Concat([]byte{3}, left.witness, right.witness), sha256.Sum256(slices.Concat([]byte{1}, left.root[:], right.root[:]))}
}

// A dishonest producer can sign any root, so a matching hash is not enough.
func TestWitnessOfATreeThatNoLedgerHasIsRefused(t *testing.T) {
	empty, low, high := forged{witness: []byte{0}}, forgedLeaf(ledger.Hash{}, 1), forgedLeaf(ledger.Hash{0x80}, 1)
	if fine := forgedBranch(low, high); must(ledger.ParseWitness(fine.root, fine.witness)).Root() != fine.root {
		t.Fatal("the forger is wrong")
	}
	deep := forged{append([]byte{1}, low.root[:]...), low.root}
	for range 257 {
		deep = forgedBranch(deep, empty)
	}
	for name, tree := range map[string]forged{
		"leaves on the wrong sides": forgedBranch(high, low),
		"an empty value":            forgedLeaf(ledger.Hash{}),
		"a branch over nothing":     forgedBranch(empty, empty),
		"a branch over a left leaf": forgedBranch(low, empty),
		"one over a right leaf":     forgedBranch(empty, high),
		"a hidden empty subtree":    {witness: append([]byte{1}, make([]byte, 32)...)},
		"257 levels":                deep,
		"branches without end":      {witness: bytes.Repeat([]byte{3}, 1<<20)},
	} {
		if _, err := ledger.ParseWitness(tree.root, tree.witness); err == nil {
			t.Errorf("a witness with %s is accepted", name)
		}
	}
}

func TestPagesCopyALedger(t *testing.T) {
	for _, m := range []model{{}, numbered(1, 1), numbered(3500, 1), numbered(3501, 1), numbered(8000, ledger.MaxValueSize)} {
		tree := m.tree()
		var copied []ledger.Leaf
		for from := new(ledger.Hash); from != nil; {
			page := tree.Page(*from)
			leaves, next, err := ledger.ReadPage(tree.Root(), *from, page)
			if err != nil || len(page) > 1<<20 {
				t.Fatalf("%d leaves: a page of %d bytes, %v", len(m), len(page), err)
			}
			copied, from = append(copied, leaves...), next
		}
		if !sameLeaves(copied, m.leaves()) {
			t.Errorf("%d leaves came as %d others", len(m), len(copied))
		}
	}
}

func TestPageStartsAnywhere(t *testing.T) {
	m := numbered(50, 1)
	tree, all := m.tree(), m.leaves()
	for i, leaf := range all {
		past := leaf.Path
		past[31] |= 1
		past[30] = 0xff
		for from, want := range map[ledger.Hash][]ledger.Leaf{past: all[i+1:], leaf.Path: all[i:]} {
			if got, next, err := ledger.ReadPage(tree.Root(), from, tree.Page(from)); err != nil || next != nil || !sameLeaves(got, want) {
				t.Fatalf("from %s: %d leaves, want %d; %v", from, len(got), len(want), err)
			}
		}
	}
}

func TestPageThatLeavesSomethingOutIsRefused(t *testing.T) {
	const size = 5000
	tree := numbered(size, 1).tree()
	var allButFirst [][]byte
	first := numbered(size, 1).leaves()[0].Path
	for i := range size {
		if pathOf(key(i)) != first {
			allButFirst = append(allButFirst, key(i))
		}
	}
	for name, page := range map[string][]byte{
		"a later page":      tree.Page(ledger.Hash{0x40}),
		"all but one leaf":  tree.Witness(allButFirst...),
		"only the root":     tree.Witness(),
		"another's page":    numbered(size+1, 1).tree().Page(ledger.Hash{}),
		"an empty ledger's": ledger.Tree{}.Page(ledger.Hash{}),
	} {
		if leaves, _, err := ledger.ReadPage(tree.Root(), ledger.Hash{}, page); err == nil {
			t.Errorf("%s passes for the first page, with %d leaves", name, len(leaves))
		}
	}
}

// Against a true root, no bytes make a witness or a page tell a lie.
func FuzzWitness(f *testing.F) {
	const size = 6
	m := numbered(size, 2)
	tree := m.tree()
	f.Add(tree.Witness(key(1), key(size)), byte(0))
	f.Add(tree.Page(ledger.Hash{}), byte(0x55))
	f.Fuzz(func(t *testing.T, witness []byte, start byte) {
		part, err := ledger.ParseWitness(tree.Root(), witness)
		if err != nil {
			return
		}
		if again := part.Page(ledger.Hash{}); !bytes.Equal(again, witness) {
			t.Fatalf("it encodes back to %x", again)
		}
		for i := range 2 * size {
			if value, err := part.Get(key(i)); err == nil && !bytes.Equal(value, m[pathOf(key(i))]) {
				t.Fatalf("key %d reads %x", i, value)
			}
		}
		want := slices.DeleteFunc(m.leaves(), func(leaf ledger.Leaf) bool { return leaf.Path[0] < start })
		if got, _, err := ledger.ReadPage(tree.Root(), ledger.Hash{start}, witness); err == nil && !sameLeaves(got, want) {
			t.Fatalf("the page has %d leaves, want %d", len(got), len(want))
		}
	})
}
