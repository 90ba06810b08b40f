package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// afterExit returns a disk as the next process finds it, with all that was written.
func afterExit(disk *vfs.MemFS) *vfs.MemFS {
	return roomy(disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(0, 0))}))
}

// work starts a home, has it write every kind of file, and stops it.
func (past *history) work(t *testing.T, disk vfs.FS) error {
	h, err := open(memoryHome, owner, quiet, disk)
	if err != nil {
		return err
	}
	var lazy Batch
	lazy.Put("/lazy", noise(100_000)) // several writes to the log, and no sync
	for range 2 {
		err = errors.Join(err, past.grow(h, 2), h.Apply(&lazy), h.Reclaim(t.Context(), "/", "0"))
	}
	for _, number := range []int{0, 3} { // one in a table, and one in a blob file
		value, failure := h.Get(keyOf(number))
		if err = errors.Join(err, failure); errors.Is(failure, ErrNotFound) || failure == nil && !bytes.Equal(value, (*past)[number]) {
			t.Errorf("value %d is wrong: %v", number, failure)
		}
	}
	return errors.Join(err, h.Damage(), h.Close())
}

// failEachOperation fails the first operation of a kind in one run of work, the second
// in the next run, and so on. After each run, the home must open with nothing lost.
func failEachOperation(t *testing.T, kind errorfs.OpReadWrite, failure error) {
	before, disks := usedHome(t)
	for failing := int64(1); ; failing++ {
		var operations atomic.Int64
		var failed atomic.Value
		past, disk := slices.Clone(before), afterCut(disks["crashed"])
		err := past.work(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == kind && operations.Add(1) == failing {
				failed.Store(fmt.Sprint("operation ", op.Kind, " on ", op.Path))
				return failure
			}
			return nil
		})))
		if failed.Load() == nil {
			if check(t, err); failing < 100 {
				t.Errorf("only %d operations", failing)
			}
			return
		}
		// That would have the node drop its logs, or its operator the whole database.
		if errors.Is(err, ErrDamaged) {
			t.Errorf("the failure of %s is taken for damage: %v", failed.Load(), err)
		}
		h, err := open(memoryHome, owner, quiet, afterExit(disk))
		if err == nil {
			err = errors.Join(past.compare(t, h), h.Damage(), h.Close())
		}
		if err != nil {
			t.Fatalf("after %s failed: %v", failed.Load(), err)
		}
	}
}

// Pebble answers some failed writes by ending the process, which would end this test too.
func TestAnyOneFailedWriteLeavesAHomeThatOpensWhole(t *testing.T) {
	failEachOperation(t, errorfs.OpIsWrite, syscall.ENOSPC)
}

func TestAReadThatFailsForWantOfMemoryIsNoDamage(t *testing.T) {
	failEachOperation(t, errorfs.OpIsRead, syscall.ENOMEM)
}

// A read that outlasts a flush needs Pebble's main lock in order to finish.
func TestReadUnderWayEndsThoughTheManifestCannotBeWritten(t *testing.T) {
	var broken atomic.Bool
	h := mustOpen(t, memoryHome, errorfs.Wrap(newDisk(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if broken.Load() && op.Kind == errorfs.OpFileWrite && strings.Contains(op.Path, manifestPrefix) {
			return syscall.EIO
		}
		return nil
	})))
	check(t, put(h, keyOf(0), nil))
	check(t, h.Scan("/values", func(string, []byte) error {
		broken.Store(true)
		_, err := h.db.DB.AsyncFlush()
		<-h.Failed()
		return err
	}))
	check(t, h.Close())
}

// A power cut may keep any of the changes to a directory since its last sync.
func TestAMarkerChangesOnlyOnceWhatItNeedsIsOnDisk(t *testing.T) {
	_, disks := usedHome(t)
	disk := disks["crashed"]
	var changes atomic.Int64
	mustOpen(t, memoryHome, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && strings.Contains(op.Path, markerPrefix) {
			changes.Add(1)
			for _, pattern := range []string{manifestPrefix + "*", markerPrefix + "*"} {
				if all, synced := filesOf(disk, pattern), filesOf(afterCut(disk), pattern); !slices.Equal(all, synced) {
					t.Errorf("%s changes while a power cut would leave %v of %v", op.Path, synced, all)
				}
			}
		}
		return nil
	})))
	if changes.Load() < 2 {
		t.Error("the start did not move a marker")
	}
}
