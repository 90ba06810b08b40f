package ledgerdb

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/store"
)

func TestLedgerOnDiskIsTheOneInMemory(t *testing.T) {
	for seed, keys := range []int{1, 3, 30, 300, 900, 4, 100} {
		w := newWorld(t, uint64(seed), keys)
		if seed > 4 {
			w.path = crowdedPath
		}
		check(w.replace(1, w.randomState()))
		floor := uint64(1)
		for range 40 {
			switch act := w.random.IntN(20); act {
			case 0, 1:
				check(w.restart())
			case 2, 3:
				floor += w.random.Uint64N(w.height - floor + 1)
				check(w.tidy(floor))
			case 4:
				floor = w.height + w.random.Uint64N(3)
				check(w.replace(floor, w.randomState()))
			case 5: // a block that turns out invalid
				must(must(w.Begin()).With(w.changes(keys)))
			case 6: // all but a few leaves go
				changes := w.states[w.height].Changes(ledger.Tree{})
				check(w.block(changes[min(len(changes), w.random.IntN(3)):]))
			default:
				check(w.block(w.changes([]int{0, 1, 2, 5, keys / 3}[act%5])))
			}
			w.expectStates(max(floor, w.height-min(w.height, 1)))
		}
		check(w.Abandon())
		w.expectStates(floor)
		w.expectNoWaste()
		for _, height := range []uint64{floor - 1, w.height + 1} {
			if _, err := w.At(height); !errors.Is(err, ErrNoState) {
				t.Errorf("the state before block %d, of %d to %d: %v", height, floor, w.height, err)
			}
		}
	}
}

func TestPowerCutLeavesAWholeLedger(t *testing.T) {
	var next ledger.Tree
	cutEverywhere(t, func() *world {
		w := newWorld(t, 1, 200)
		check(w.replace(1, w.randomState()))
		next = w.randomState()
		return w
	}, func(w *world) error {
		for _, work := range []func() error{
			func() error { return w.block(w.changes(30)) },
			func() error { return w.block(w.changes(2)) },
			func() error { return w.tidy(3) },
			func() error { return w.replace(9, next) },
		} {
			if err := work(); err != nil {
				return err
			}
		}
		return nil
	}, func(w *world) {
		oldest, _ := w.Heights()
		w.expectStates(oldest)
		if w.height == 3 {
			check(w.replace(9, next))
		}
		check(w.block(w.changes(10)))
		check(w.tidy(w.height))
		w.expectStates(w.height)
		w.expectNoWaste()
	})
}

func TestCopyGoesOnAfterARestart(t *testing.T) {
	w := newWorld(t, 1, 600)
	state := w.randomState()
	w.disk.writesLeft.Store(6)
	if err := w.replace(5, state); !errors.Is(err, errCut) {
		t.Fatal(err)
	}
	w.disk.writesLeft.Store(1000)
	check(w.restart())
	if c := must(w.Copy(state.Root())); *c.Next() == (ledger.Hash{}) || w.Size() == 0 {
		t.Error("the copy starts again")
	}
	check(w.replace(5, state))
	w.expectStates(5)
	w.expectNoWaste()
}

func TestCopyWithAnotherRootIsRefused(t *testing.T) {
	w := newWorld(t, 1, 50)
	if err := must(w.Copy(ledger.Hash{1})).Take(w.randomState()); !errors.Is(err, ErrWrongRoot) {
		t.Errorf("got %v", err)
	}
	if _, err := w.PutCopy(new(store.Batch), 1); err == nil {
		t.Error("it can replace the ledger")
	}
}

func TestVersion1IsConvertedWhereverItIsInterrupted(t *testing.T) {
	const blocks, floor = 6, 3
	cutEverywhere(t, func() *world {
		w := newWorld(t, 2, 120)
		w.asVersion1(blocks)
		return w
	}, func(w *world) error {
		if err := w.restart(); err != nil {
			return err
		}
		return errors.Join(w.block(w.changes(5)), w.tidy(floor))
	}, func(w *world) {
		check(w.tidy(floor))
		w.expectStates(floor)
		check(w.tidy(w.height - 1))
		w.expectStates(w.height - 1)
		w.expectNoWaste()
	})
}

func TestLargeVersion1LedgerIsConvertedInParts(t *testing.T) {
	w := newWorld(t, 2, 3*leavesAtOnce)
	w.asVersion1(2)
	check(w.restart())
	check(w.tidy(1))
	w.expectStates(1)
	w.expectNoWaste()
}

func TestDamagedVersion1IsNotConverted(t *testing.T) {
	w := newWorld(t, 2, 50)
	w.asVersion1(4)
	w.disk.put(w.key("undo", 2), bytes.Repeat([]byte{1}, 34))
	check(w.restart())
	if err := w.tidy(1); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("a wrong undo record: %v", err)
	}
	if oldest, _ := w.Heights(); oldest != 3 || w.Damage() != nil {
		t.Errorf("the states start at %d, and the damage is %v", oldest, w.Damage())
	}
	w.expectStates(3)

	w = newWorld(t, 2, 50)
	w.asVersion1(1)
	leaves := w.disk.records("leaf")
	w.disk.put(slices.Min(slices.Collect(maps.Keys(leaves))), []byte("wrong"))
	if check(w.restart()); !errors.Is(w.Damage(), store.ErrDamaged) || len(w.disk.records("leaf")) != len(leaves) {
		t.Errorf("a wrong leaf: %v", w.Damage())
	}
	check(w.replace(w.height, w.states[w.height]))
	w.expectNoWaste()
}

func TestDamageToAnyRecordIsNoticedAndMendedByACopy(t *testing.T) {
	for i := 0; ; i++ {
		w := newWorld(t, 3, 100)
		check(w.replace(1, w.randomState()))
		check(w.block(w.changes(4)))
		check(w.tidy(2))
		records := w.disk.records(layout)
		if i == len(records) {
			return
		}
		name := slices.Sorted(maps.Keys(records))[i]
		if i%2 == 0 {
			check(w.disk.DeleteRange(name, name+"\x00"))
		} else { // with a checksum that fits
			records[name] = bytes.Repeat([]byte{2}, len(records[name]))
			w.disk.put(name, records[name])
		}
		check(w.restart())
		if state, err := w.At(2); err == nil {
			for n := range w.keys {
				value, err := state.Get(key(n))
				if err == nil && !bytes.Equal(value, must(w.states[2].Get(key(n)))) || err != nil && !errors.Is(err, ledger.ErrNoWitness) {
					t.Fatalf("%s: key %d reads %x, %v", name, n, value, err)
				}
			}
		}
		if _, err := w.Begin(); !errors.Is(err, store.ErrDamaged) {
			t.Fatalf("%s: a block may run: %v", name, err)
		}
		check(w.replace(2, w.states[2]))
		check(w.block(w.changes(4)))
		w.expectStates(2)
		w.expectNoWaste()
		check(w.disk.Close())
	}
}

func TestStateStaysWhileBlocksAreAppliedAndPruned(t *testing.T) {
	w := newWorld(t, 4, 400)
	check(w.replace(1, w.randomState()))
	state, want := must(w.At(1)), w.states[1].Page(ledger.Hash{})
	var reading sync.WaitGroup
	reading.Go(func() {
		for range 30 {
			if !bytes.Equal(state.Page(ledger.Hash{}), want) {
				t.Error("the state changed")
			}
		}
	})
	for range 10 {
		check(w.block(w.changes(50)))
		check(w.tidy(w.height))
	}
	reading.Wait()
	w.expectStates(1)
}

func TestReadersHoldAStateOnlyForAWhile(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		var r readers
		r.note(5)
		if time.Sleep(readLease); r.hold(4) || !r.hold(5) || !r.hold(6) {
			t.Error("not just the states from the one that was read are held")
		}
		if time.Sleep(2 * readLease); r.hold(5) {
			t.Error("a state is held after its last reader")
		}
		began := time.Now()
		for r.note(5); r.hold(5); r.note(5) {
			if time.Sleep(time.Minute); time.Since(began) > longestHold {
				t.Fatal("a reader holds a state for ever")
			}
		}
	})
}

func TestReadsDoNotGrowWithTheDepth(t *testing.T) {
	w := newWorld(t, 5, 2000)
	check(w.replace(1, w.randomState()))
	for range 200 {
		check(w.block(w.changes(4)))
	}
	w.disk.reads.Store(0)
	check(w.restart())
	must(w.At(2)).Witness(key(1))
	// Two to open, the state, and three tiles with their bases.
	if reads := w.disk.reads.Load(); reads > 9 {
		t.Errorf("a start and an old witness take %d reads", reads)
	}
}

func TestCacheIsBoundedForAllLedgersTogether(t *testing.T) {
	const size = 64 << 10
	cache := NewCache(size)
	for seed := range uint64(3) {
		w := newWorld(t, seed, 500)
		w.cache = cache
		check(w.replace(1, w.randomState()))
		check(w.block(w.changes(100)))
		w.expectStates(1)
	}
	held := 0
	for _, tile := range cache.tiles.Values() {
		held += tile.Weight()
	}
	if held > size || held < size/2 {
		t.Errorf("a cache of %d bytes holds %d", size, held)
	}
}
