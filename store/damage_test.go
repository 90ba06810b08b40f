package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	pebbleds "github.com/ipfs/go-ds-pebble"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const memoryHome = "/above/home"

func newDisk() *vfs.MemFS { return roomy(vfs.NewCrashableMem()) }

func roomy(disk *vfs.MemFS) *vfs.MemFS {
	disk.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 1 << 40, TotalBytes: 1 << 40})
	return disk
}

// afterCut returns what a power cut would leave of a disk.
func afterCut(disk *vfs.MemFS) *vfs.MemFS { return roomy(disk.CrashClone(vfs.CrashCloneCfg{})) }

func contentOf(disk vfs.FS, path string) []byte {
	file := must(disk.Open(path))
	defer func() { _ = file.Close() }()
	return must(io.ReadAll(file))
}

func filesOf(disk vfs.FS, pattern string) (paths []string) {
	for _, dir := range []string{memoryHome, filepath.Join(memoryHome, dataDir)} {
		for _, name := range must(disk.List(dir)) {
			if must(filepath.Match(pattern, name)) && name != dataDir {
				paths = append(paths, filepath.Join(dir, name))
			}
		}
	}
	slices.Sort(paths)
	return paths
}

func flipBit(t *testing.T, disk vfs.FS, path string, bit int) {
	content := contentOf(disk, path)
	content[bit/8] ^= 1 << (bit % 8)
	check(t, writeWhole(disk, path, content))
}

// history is the values that were acknowledged, in order, under keyOf their number.
type history [][]byte

func keyOf(number int) string { return fmt.Sprintf("/values/%06d", number) }

func (past *history) grow(h *Home, count int) error {
	for range count {
		value := noise(100 + len(*past)%4/3*2000 + len(*past)%256)
		if err := put(h, keyOf(len(*past)), value); err != nil {
			return err
		}
		*past = append(*past, value)
	}
	return nil
}

// compare fails the test if a value is wrong or silently gone, and else returns
// the error of a scan.
func (past history) compare(t *testing.T, h *Home) error {
	t.Helper()
	scanned := map[string][]byte{}
	scanErr := h.Scan("/values", func(key string, value []byte) error {
		scanned[key] = value
		return nil
	})
	for number, want := range past {
		if got, err := h.Get(keyOf(number)); !errors.Is(err, ErrDamaged) && !bytes.Equal(got, want) {
			t.Fatalf("value %d of %d is wrong: %v", number, len(past), err)
		}
		if got, seen := scanned[keyOf(number)]; (seen || !errors.Is(scanErr, ErrDamaged)) && !bytes.Equal(got, want) {
			t.Fatalf("the scan had %d values of %d, and not number %d: %v", len(scanned), len(past), number, scanErr)
		}
	}
	return scanErr
}

// usedHome returns a disk as a clean stop left it, and as a crash did.
func usedHome(t *testing.T) (past history, disks map[string]*vfs.MemFS) {
	disk := newDisk()
	h := mustOpen(t, memoryHome, disk)
	for range 2 {
		check(t, errors.Join(past.grow(h, 60), h.db.DB.Flush()))
	}
	check(t, past.grow(h, 20))
	crashed := afterCut(disk)
	check(t, h.Close())
	return past, map[string]*vfs.MemFS{"crashed": crashed, "stopped": disk}
}

// judge opens a home in which a file was harmed, and says how that came out.
func (past history) judge(t *testing.T, disk *vfs.MemFS, path string) string {
	t.Helper()
	data := slices.Concat(filesOf(disk, "*.sst"), filesOf(disk, "*.blob"), filesOf(disk, "*.log"))
	named := filepath.Base(path)
	if strings.HasPrefix(named, "marker.") {
		named = strings.Join(strings.Split(named, ".")[:2], ".")
	}
	h, err := open(memoryHome, owner, quiet, disk)
	outcome := "refused"
	if err == nil {
		outcome, err = "noticed", past.compare(t, h)
		reclaimErr := h.Reclaim(t.Context(), "/", "0")
		if err == nil {
			err = reclaimErr
		}
		if strings.HasSuffix(path, blobSuffix) && (reclaimErr != nil || put(h, "/more", nil) != nil) {
			t.Errorf("damage to %s stopped the home: %v, %v", path, reclaimErr, h.Err())
		}
		_ = h.Close() // it may meet the damage too
	} else if gone := slices.DeleteFunc(data, func(path string) bool { _, err := disk.Stat(path); return err == nil }); len(gone) > 0 && !strings.HasSuffix(path, tableSuffix) {
		t.Errorf("after damage to %s, a refused start removed %v", path, gone)
	}
	if err == nil {
		return "whole"
	}
	if !strings.Contains(err.Error(), named) || strings.Contains(err.Error(), "\n") || errors.Is(err, ErrDamaged) == (named == markerName) {
		t.Errorf("damage to %s gave: %v", path, err)
	}
	return outcome
}

func kindOf(path string) string {
	return strings.Trim(strings.SplitN(filepath.Base(path), ".0", 2)[0], "0123456789-")
}

func harmEveryFile(t *testing.T, flips int) {
	bubble.Run(t, func(t *testing.T) {
		past, disks := usedHome(t)
		random, seen := rand.New(rand.NewPCG(1, 2)), map[string]int{}
		for _, state := range slices.Sorted(maps.Keys(disks)) {
			for _, path := range filesOf(disks[state], "*") {
				try := func(harm func(disk *vfs.MemFS)) {
					disk := afterCut(disks[state])
					harm(disk)
					seen[fmt.Sprint(state, " ", kindOf(path), " ", past.judge(t, disk, path))]++
				}
				if _, err := afterCut(disks[state]).Stat(path); err != nil {
					continue // a lock
				}
				content := contentOf(disks[state], path)
				try(func(disk *vfs.MemFS) { check(t, disk.Remove(path)) })
				if len(content) == 0 {
					continue
				}
				try(func(disk *vfs.MemFS) { check(t, writeWhole(disk, path, content[:random.IntN(len(content))])) })
				for flip := range flips {
					bits := 8 * len(content)
					// Half of them near the end, where footers and last records are.
					bit := bits - 1 - random.IntN([]int{bits, min(bits, 8*64)}[flip%2])
					try(func(disk *vfs.MemFS) { flipBit(t, disk, path, bit) })
				}
			}
		}
		for _, outcome := range []string{"crashed .log refused", "stopped .log whole", "stopped MANIFEST refused", "stopped .sst noticed", "stopped .blob noticed", "crashed SYNCED whole"} {
			if seen[outcome] == 0 {
				t.Errorf("never %q, in %v", outcome, seen)
			}
		}
		for outcome := range seen {
			if strings.Contains(outcome, "OPTIONS") && !strings.HasSuffix(outcome, "whole") || outcome == "stopped .log refused" {
				t.Errorf("%s, though nothing was lost", outcome)
			}
		}
		t.Log(seen)
	})
}

func TestNoHarmToAnyFileGoesUnnoticed(t *testing.T) { harmEveryFile(t, 4) }

func TestDroppedTailLeavesAnEarlierState(t *testing.T) {
	past, disks := usedHome(t)
	defer mounts.Unmount(memoryHome)
	log := slices.Max(filesOf(disks["crashed"], "*.log"))
	synced := &witness{disk: disks["crashed"], dir: filepath.Dir(log)}
	check(t, synced.load())
	j, _ := journalAt(log)
	end, _ := synced.find(j)
	for _, c := range []struct{ at, least, most int }{{-1, 120, 120}, {20, 120, 120}, {int(end.Length) / 2, 125, 135}, {int(end.Length) - 50, 139, 139}} {
		disk := afterCut(disks["crashed"])
		if mounts.Mount(memoryHome, disk); c.at < 0 {
			check(t, disk.Remove(log))
		} else {
			flipBit(t, disk, log, 8*c.at)
		}
		for range 2 {
			if _, err := Open(memoryHome, owner, quiet); !errors.Is(err, ErrTailLost) {
				t.Fatalf("at %d: %v", c.at, err)
			}
		}
		h := must(DropTail(memoryHome, owner, quiet))
		kept := 0
		check(t, h.Scan("/values", func(string, []byte) error { kept++; return nil }))
		if kept < c.least || kept > c.most || !errors.Is(h.Damage(), ErrTailLost) {
			t.Errorf("at %d, %d values are kept: %v", c.at, kept, h.Damage())
		}
		shortened := slices.Clone(past[:kept])
		check(t, errors.Join(shortened.grow(h, 3), shortened.compare(t, mustOpen(t, memoryHome, afterCut(disk))), h.Close()))
	}
}

func TestDamagedTableStopsWritersInsteadOfHangingThem(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		past, disks := usedHome(t)
		disk, table := disks["stopped"], filesOf(disks["stopped"], "*.sst")[0]
		flipBit(t, disk, table, 800)
		h := mustOpen(t, memoryHome, disk)
		var err error
		for round := 0; err == nil && round < 1000; round++ {
			// Both ends, so that every table overlaps the damaged one.
			err = errors.Join(put(h, "/a", nil), past.grow(h, 1), h.use(func() error { return h.guard(h.db.DB.Flush) }))
			// If flushes outran the compaction, Pebble would stall one for good. A node
			// exits without waiting for that write, but a bubble cannot.
			synctest.Wait()
		}
		if !errors.Is(h.Err(), ErrDamaged) || !strings.Contains(h.Err().Error(), table) {
			t.Errorf("got %v and %v", err, h.Err())
		}
	})
}

func TestOnlyADamagedBlobFileIsLeftOutOfCompactions(t *testing.T) {
	for _, damaged := range []bool{false, true} {
		compactBlobFile(t, damaged)
	}
}

func compactBlobFile(t *testing.T, damaged bool) {
	bubble.Run(t, func(t *testing.T) {
		disk := newDisk()
		h := mustOpen(t, memoryHome, disk)
		var values, garbage Batch
		for number := range 10 {
			if values.Put(keyOf(number), noise(50_000+number)); number > 1 {
				garbage.Delete(keyOf(number))
			}
		}
		check(t, errors.Join(h.Commit(&values), h.Close()))
		file := filesOf(disk, "*.blob")[0]
		if damaged {
			flipBit(t, disk, file, 8*1000)
		}
		h = mustOpen(t, memoryHome, disk)
		check(t, errors.Join(h.Commit(&garbage), h.Reclaim(t.Context(), "/", "0")))
		time.Sleep(time.Hour) // old enough to be rewritten
		check(t, errors.Join(put(h, "/next", nil), h.Reclaim(t.Context(), "/", "0")))
		synctest.Wait() // for ever, if Pebble kept trying
		if err := h.Damage(); slices.Contains(h.blobNames(), filepath.Base(file)) != damaged || strings.Contains(fmt.Sprint(err), file) != damaged || h.Err() != nil {
			t.Fatalf("got %v and %v", err, h.Err())
		}
		check(t, put(h, keyOf(0), noise(50_000)))
		check(t, history{noise(50_000), noise(50_001)}.compare(t, h))
	})
}

func TestBadSectorIsDamage(t *testing.T) {
	past, disks := usedHome(t)
	h := mustOpen(t, memoryHome, errorfs.Wrap(disks["stopped"], errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && strings.HasSuffix(op.Path, blobSuffix) {
			return syscall.EIO
		}
		return nil
	})))
	_, one := h.Get(keyOf(3))
	for _, err := range []error{one, past.compare(t, h)} {
		if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), blobSuffix) {
			t.Errorf("got %v", err)
		}
	}
}

func TestHomeThatAnEarlierReleaseUsedLast(t *testing.T) {
	past, disks := usedHome(t)
	disk := disks["crashed"]
	earlier := &Home{dir: memoryHome, log: quiet}
	options := earlier.pebbleOptions(nil)
	options.FS = disk
	check(t, must(pebbleds.NewDatastore(DataDir(memoryHome), pebbleds.WithPebbleOpts(options))).Close())
	if outcome := past.judge(t, afterCut(disk), witnessName); outcome != "whole" {
		t.Errorf("with a witness that is out of date, the home is %s", outcome)
	}
	manifest := slices.Max(filesOf(disk, manifestPrefix+"*"))
	content := contentOf(disk, manifest)
	torn := afterCut(disk)
	check(t, writeWhole(torn, manifest, append(slices.Clone(content), 1, 2, 3, 4, 50, 0, 1, 9, 9)))
	flipBit(t, disk, manifest, 8*(len(content)-2))
	if torn, flipped := past.judge(t, torn, manifest), past.judge(t, disk, manifest); torn != "whole" || flipped != "refused" {
		t.Errorf("with a record cut short it is %s, and with one damaged it is %s", torn, flipped)
	}
}

// cutPower takes what a cut would leave before every so many of a home's
// operations on its disk, from its creation on, with some unsynced data or none.
func cutPower(t *testing.T, every int) {
	type cut struct {
		disk         *vfs.MemFS
		acknowledged int64
	}
	var acknowledged, operations atomic.Int64
	var past history
	disk, cuts := newDisk(), make(chan cut, 10_000)
	watched := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			if n := operations.Add(1); n%int64(every) == 0 {
				before := acknowledged.Load()
				cuts <- cut{roomy(disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: int(n / int64(every) % 2 * 50), RNG: rand.New(rand.NewPCG(uint64(n), 0))})), before}
			}
		}
		return nil
	}))
	for range 2 {
		h := mustOpen(t, memoryHome, watched)
		for range 5 {
			for range 4 {
				check(t, past.grow(h, 1))
				acknowledged.Add(1)
			}
			check(t, h.db.DB.Flush())
		}
		check(t, errors.Join(h.Reclaim(t.Context(), "/", "0"), h.Close()))
	}
	close(cuts)
	if len(cuts) < 300/every {
		t.Errorf("only %d cuts", len(cuts))
	}
	for c := range cuts {
		h := mustOpen(t, memoryHome, c.disk)
		check(t, errors.Join(past[:c.acknowledged].compare(t, h), h.Damage(), h.Close()))
	}
}

func TestPowerCutIsNotTakenForDamageAndLosesNothing(t *testing.T) { cutPower(t, 3) }
