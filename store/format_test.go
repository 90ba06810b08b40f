package store

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// The fixture is a home as a crash left it. Of its eight values, the first four are
// in a table and a blob file, and the rest only in the log. Only a store that can
// read the file SYNCED notices that the end of that log is gone.
func TestACrashedHomeWithAWitnessStillOpens(t *testing.T) {
	load := func() *vfs.MemFS {
		disk := newDisk()
		must(vfs.Clone(vfs.Default, disk, "testdata/v1/crashed", memoryHome))
		return disk
	}
	var past history
	check(t, past.grow(mustOpen(t, memoryHome, newDisk()), 8))
	h := mustOpen(t, memoryHome, load())
	check(t, errors.Join(past.compare(t, h), h.Damage()))

	disk, log := load(), filepath.Join(DataDir(memoryHome), "000004.log")
	check(t, writeWhole(disk, log, contentOf(disk, log)[:200]))
	if _, err := open(memoryHome, owner, quiet, disk); !errors.Is(err, ErrTailLost) {
		t.Errorf("with a log that is cut short: %v", err)
	}
}
