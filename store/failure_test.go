package store

import (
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
func (past *history) work(t *testing.T, disk vfs.FS) {
	h, err := open(memoryHome, owner, quiet, disk)
	if err != nil {
		return
	}
	var lazy Batch
	lazy.Put("/lazy", noise(100_000)) // several writes to the log, and no sync
	for range 2 {
		_ = errors.Join(past.grow(h, 2), h.Apply(&lazy), h.Reclaim(t.Context(), "/", "0")) // any may meet the failure
	}
	_ = h.Close()
}

// Pebble answers some failed writes by ending the process, which would end this test too.
func TestAnyOneFailedWriteLeavesAHomeThatOpensWhole(t *testing.T) {
	before, disks := usedHome(t)
	for failing := int64(1); ; failing++ {
		var operations atomic.Int64
		var failed atomic.Value
		past, disk := append(history(nil), before...), afterCut(disks["crashed"])
		past.work(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && operations.Add(1) == failing {
				failed.Store(fmt.Sprint("operation ", op.Kind, " on ", op.Path))
				return syscall.ENOSPC
			}
			return nil
		})))
		if failed.Load() == nil {
			if failing < 100 {
				t.Errorf("only %d writes", failing)
			}
			return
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
