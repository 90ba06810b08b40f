package ledger_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/colonnade-da/colonnade/ledger"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func key(n int) []byte { return fmt.Appendf(nil, "key %d", n) }

func pathOf(key []byte) ledger.Hash { return sha256.Sum256(key) }

// model is a ledger as docs/formats.md defines it, with no cleverness.
type model map[ledger.Hash][]byte

func (m model) root() ledger.Hash { return m.subtree(0) }

func (m model) subtree(depth int) ledger.Hash {
	if len(m) == 0 {
		return ledger.Hash{}
	}
	halves := [2]model{{}, {}}
	for path, value := range m {
		if len(m) == 1 {
			return sha256.Sum256(slices.Concat([]byte{0}, path[:], value))
		}
		halves[path[depth/8]>>(7-depth%8)&1][path] = value
	}
	left, right := halves[0].subtree(depth+1), halves[1].subtree(depth+1)
	return sha256.Sum256(slices.Concat([]byte{1}, left[:], right[:]))
}

func (m model) leaves() (leaves []ledger.Leaf) {
	for path, value := range m {
		leaves = append(leaves, ledger.Leaf{Path: path, Value: value})
	}
	slices.SortFunc(leaves, func(a, b ledger.Leaf) int { return bytes.Compare(a.Path[:], b.Path[:]) })
	return leaves
}

func (m model) tree() ledger.Tree { return must(ledger.Tree{}.With(m.leaves())) }

// with returns the model after changes, in which no value removes a leaf.
func (m model) with(changes model) model {
	after := maps.Clone(m)
	maps.Copy(after, changes)
	maps.DeleteFunc(after, func(_ ledger.Hash, value []byte) bool { return len(value) == 0 })
	return after
}

func numbered(n, valueSize int) model {
	m := model{}
	for i := range n {
		m[pathOf(key(i))] = bytes.Repeat([]byte{byte(i)}, valueSize)
	}
	return m
}

func sameLeaves(a, b []ledger.Leaf) bool {
	return slices.EqualFunc(a, b, func(a, b ledger.Leaf) bool { return a.Path == b.Path && bytes.Equal(a.Value, b.Value) })
}

// crowdedPath returns paths that part only near their ends, as hashes never do.
func crowdedPath(n int) ledger.Hash { return ledger.Hash{0: byte(n % 2 << 7), 31: byte(n / 2)} }

func TestTreeFollowsTheModel(t *testing.T) {
	for name, path := range map[string]func(int) ledger.Hash{
		"hashed paths":  func(n int) ledger.Hash { return pathOf(key(n)) },
		"crowded paths": crowdedPath,
	} {
		t.Run(name, func(t *testing.T) {
			random := seeded(1)
			for _, keys := range []int{2, 5, 40} {
				tree, m := ledger.Tree{}, model{}
				for round := range 60 {
					changes := model{}
					for range random.IntN(6) {
						changes[path(random.IntN(keys))] = bytes.Repeat([]byte{byte(round % 2)}, []int{0, 0, 1, 16, ledger.MaxValueSize}[random.IntN(5)])
					}
					next, want := must(tree.With(changes.leaves())), m.with(changes)
					if next.Root() != want.root() || tree.Root() != m.root() {
						t.Fatalf("%d keys, round %d: a root is not the model's", keys, round)
					}
					maps.DeleteFunc(changes, func(path ledger.Hash, value []byte) bool { return bytes.Equal(m[path], value) })
					if !sameLeaves(tree.Changes(next), changes.leaves()) || must(next.With(next.Changes(tree))).Root() != tree.Root() {
						t.Fatalf("%d keys, round %d: the changes are not the model's", keys, round)
					}
					tree, m = next, want
				}
			}
		})
	}
}

func TestWithRefusesBadLeaves(t *testing.T) {
	for name, leaves := range map[string][]ledger.Leaf{
		"repeated": {{Value: []byte{1}}, {Value: []byte{2}}},
		"too long": {{Value: make([]byte, ledger.MaxValueSize+1)}},
	} {
		if _, err := (ledger.Tree{}).With(leaves); err == nil {
			t.Errorf("a leaf that is %s is taken", name)
		}
	}
}

func TestGetReturnsACopy(t *testing.T) {
	tree := numbered(3, 1).tree()
	must(tree.Get(key(2)))[0]++
	if got := must(tree.Get(key(2))); !bytes.Equal(got, []byte{2}) {
		t.Errorf("the value became %v", got)
	}
}

// Whatever is asked of part of a ledger, it gives the whole one's answer or none.
func TestWitnessAgreesWithTheWholeLedger(t *testing.T) {
	random := seeded(2)
	for round := range 400 {
		size := []int{0, 1, 2, 3, 8, 60}[round%6]
		m, keys := numbered(size, 3), size+4
		var shown [][]byte
		for range random.IntN(4) {
			shown = append(shown, key(random.IntN(keys)))
		}
		part := must(ledger.ParseWitness(m.root(), m.tree().Witness(shown...)))
		for i := range keys {
			promised, path := slices.ContainsFunc(shown, func(k []byte) bool { return bytes.Equal(k, key(i)) }), pathOf(key(i))
			value, err := part.Get(key(i))
			if err == nil && !bytes.Equal(value, m[path]) || err != nil && (promised || !errors.Is(err, ledger.ErrNoWitness)) {
				t.Fatalf("round %d: key %d reads %v, %v", round, i, value, err)
			}
			for _, value := range [][]byte{{9}, nil} {
				change := model{path: value}
				after, err := part.With(change.leaves())
				if err == nil && after.Root() != m.with(change).root() || err != nil && (promised && value != nil || !errors.Is(err, ledger.ErrNoWitness)) {
					t.Fatalf("round %d: setting key %d to %v gives a wrong root or %v", round, i, value, err)
				}
			}
		}
	}
}
