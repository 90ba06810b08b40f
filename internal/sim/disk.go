package sim

import (
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
)

// endless is the free space of a disk whose size is not set.
const endless = 1 << 50

// Disk is a machine's disk, in memory. It takes no time. It is safe for
// concurrent use.
type Disk struct {
	size   atomic.Int64
	fault  atomic.Pointer[func(errorfs.Op) error]
	failed *atomic.Bool // set once any operation was made to fail

	mu      sync.Mutex
	files   *vfs.MemFS
	dirs    map[string]bool
	scratch []string // directories that are on the real disk
}

func newDisk(failed *atomic.Bool) *Disk {
	return &Disk{failed: failed, files: vfs.NewCrashableMem(), dirs: map[string]bool{}}
}

// Mount puts the home in a directory on this disk, until the test ends. Its key
// files stay in the real directory.
func (d *Disk) Mount(dir string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.dirs[dir] = true
	mounts.Mount(dir, d.volume())
	if err := d.files.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	// The directories are synced, so that a power cut cannot remove the home itself.
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		parent, err := d.files.OpenDir(filepath.Dir(dir))
		if err != nil {
			return err
		}
		_, _ = parent.Sync(), parent.Close() // in memory, neither fails
	}
	return nil
}

func (d *Disk) unmount() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, dir := range slices.AppendSeq(d.scratch, maps.Keys(d.dirs)) {
		mounts.Unmount(dir)
	}
}

// Files returns what is on the disk now, for a test to read, copy or damage.
func (d *Disk) Files() vfs.FS {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.files
}

// SetSize makes the disk report its free space, and refuse writes once it is
// full. Zero is without limit.
func (d *Disk) SetSize(bytes int64) { d.size.Store(bytes) }

// Fail has each operation fail with what fault returns for it. Nil mends the
// disk. A database that failed keeps its lock, as a process would until it
// ended, so cut the machine's power before opening it again.
func (d *Disk) Fail(fault func(errorfs.Op) error) { d.fault.Store(&fault) }

// FailWrites is a fault for [Disk.Fail].
func FailWrites(op errorfs.Op) error {
	if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
		return syscall.EIO
	}
	return nil
}

// losePower replaces the disk's files with what had been synced. Files that are
// still open go on writing to the old copy, which nobody reads again.
func (d *Disk) losePower() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.files = d.files.CrashClone(vfs.CrashCloneCfg{})
	for dir := range d.dirs {
		mounts.Mount(dir, d.volume())
	}
}

// volume is the disk as a home sees it, from one power cut to the next.
type volume struct {
	vfs.FS
	disk  *Disk
	files *vfs.MemFS
}

func (d *Disk) volume() vfs.FS {
	v := &volume{disk: d, files: d.files}
	v.FS = errorfs.Wrap(d.files, errorfs.InjectorFunc(v.inject))
	return v
}

func (v *volume) inject(op errorfs.Op) (err error) {
	if fault := v.disk.fault.Load(); fault != nil && *fault != nil {
		err = (*fault)(op)
	}
	if err == nil && (op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpFileWriteAt) && v.usage().AvailBytes == 0 {
		err = syscall.ENOSPC
	}
	if err != nil {
		v.disk.failed.Store(true)
	}
	return err
}

func (v *volume) GetDiskUsage(string) (vfs.DiskUsage, error) { return v.usage(), nil }

func (v *volume) usage() vfs.DiskUsage {
	size := uint64(v.disk.size.Load())
	if size == 0 {
		return vfs.DiskUsage{AvailBytes: endless, TotalBytes: endless}
	}
	used := min(v.sizeOf("/"), size)
	return vfs.DiskUsage{AvailBytes: size - used, TotalBytes: size, UsedBytes: used}
}

func (v *volume) sizeOf(path string) (total uint64) {
	if info, err := v.files.Stat(path); err == nil && !info.IsDir() {
		return uint64(info.Size())
	}
	names, _ := v.files.List(path) // what is gone takes no space
	for _, name := range names {
		total += v.sizeOf(filepath.Join(path, name))
	}
	return total
}
