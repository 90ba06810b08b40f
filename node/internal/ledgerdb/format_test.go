package ledgerdb

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/ledger"
)

// fromFixture returns a world whose disk holds the records of a file, with a key and
// its value in hex on each line. Every file is of the same three states of 40 keys.
func fromFixture(t *testing.T, name string) *world {
	w := newWorld(t, 0, 0)
	for line := range strings.Lines(string(must(os.ReadFile("testdata/v2/" + name)))) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		w.disk.put(key, must(hex.DecodeString(value)))
	}
	for w.height < 3 {
		w.height++
		w.states[w.height] = must(w.states[w.height-1].With(fixedChanges(w.height)))
	}
	return w
}

func fixedChanges(height uint64) (leaves []ledger.Leaf) {
	for n := range []int{1: 40, 2: 1, 3: 20}[height] {
		leaves = append(leaves, ledger.Leaf{Path: hashedPath(n), Value: []byte{byte(height)}})
	}
	return leaves
}

func TestLayout2StillOpens(t *testing.T) {
	w := fromFixture(t, "ledger.txt")
	check(w.restart())
	w.expectStates(1)
	check(w.tidy(3))
	w.expectNoWaste()
}

// The file has the first 25 leaves of the newest state, and no ledger yet.
func TestAStoredCopyStillGoesOn(t *testing.T) {
	w := fromFixture(t, "copying.txt")
	w.height = 0
	check(w.restart())
	if next := must(w.Copy(w.states[3].Root())).Next(); *next != (ledger.Tree{}).Changes(w.states[3])[25].Path {
		t.Errorf("the copy goes on from %s", next)
	}
	check(w.replace(3, w.states[3]))
	w.expectStates(3)
	w.expectNoWaste()
}

// The file has the two newer states in tiles, and the oldest as an undo record.
func TestAStoredConversionStillGoesOn(t *testing.T) {
	w := fromFixture(t, "converting.txt")
	check(w.restart())
	w.expectStates(2)
	check(w.tidy(1))
	w.expectStates(1)
	check(w.tidy(3))
	w.expectNoWaste()
}
