package sim

import (
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
)

// MountScratch leaves the home in a directory on the real disk, until the test ends,
// for data that would not fit in memory. Its writes are not synced, since the whole
// world would stand still for each sync. A power cut does not affect it.
func (d *Disk) MountScratch(dir string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.scratch = append(d.scratch, dir)
	mounts.Mount(dir, unsyncedFS{vfs.Default})
}

type unsyncedFS struct{ vfs.FS }

func (fs unsyncedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return unsynced(fs.FS.Create(name, category))
}

func (fs unsyncedFS) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	return unsynced(fs.FS.OpenReadWrite(name, category, options...))
}

func (fs unsyncedFS) ReuseForWrite(from, to string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return unsynced(fs.FS.ReuseForWrite(from, to, category))
}

func (fs unsyncedFS) OpenDir(name string) (vfs.File, error) { return unsynced(fs.FS.OpenDir(name)) }

func unsynced(file vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	return unsyncedFile{file}, nil
}

type unsyncedFile struct{ vfs.File }

func (unsyncedFile) Sync() error                    { return nil }
func (unsyncedFile) SyncData() error                { return nil }
func (unsyncedFile) SyncTo(int64) (bool, error)     { return false, nil }
func (unsyncedFile) Preallocate(int64, int64) error { return nil }
