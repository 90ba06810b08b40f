package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"
)

// maxSmallSize is far above any home.json or other file that is read whole.
const maxSmallSize = 1 << 20

// lockFile takes the lock at path, or says that another has it.
func lockFile(disk fileSystem, path string) (lock io.Closer, err error) {
	if vfs.Root(disk) == vfs.Default {
		lock, err = flock(path)
	} else {
		lock, err = disk.Lock(path)
	}
	if errors.Is(err, unix.EWOULDBLOCK) {
		err = errors.New("it is in use by another process")
	}
	return lock, err
}

// flock takes the same kind of lock as every release. Pebble's Lock is of another
// kind, and would not keep an earlier release out.
func flock(path string) (io.Closer, error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func readSmall(disk fileSystem, path string) ([]byte, error) {
	file, err := disk.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxSmallSize))
	return data, errors.Join(err, file.Close())
}

// writeWhole leaves the whole file or none. The caller holds the home's lock.
func writeWhole(disk fileSystem, path string, data []byte) error {
	partial := path + ".partial"
	file, err := disk.Create(partial, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := disk.Rename(partial, path); err != nil {
		return err
	}
	return syncDir(disk, filepath.Dir(path))
}

// makeDir makes a directory and its parents so that a power cut leaves them.
func makeDir(disk fileSystem, dir string) error {
	parent := filepath.Dir(dir)
	if _, err := disk.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return disk.MkdirAll(dir, 0o700) // which explains a file in its place
	}
	if err := makeDir(disk, parent); err != nil {
		return err
	}
	if err := disk.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncDir(disk, parent)
}

func syncDir(disk fileSystem, dir string) error {
	directory, err := disk.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(directory.Sync(), directory.Close())
}

// DiskUsage returns the size of the home's files in bytes.
func (h *Home) DiskUsage() int64 { return sizeOf(h.disk, h.dir) }

// sizeOf ignores errors, since the database may delete a file while it is being
// counted.
func sizeOf(disk fileSystem, path string) (total int64) {
	if info, err := disk.Stat(path); err == nil && !info.IsDir() {
		return info.Size()
	}
	names, _ := disk.List(path)
	for _, name := range names {
		total += sizeOf(disk, filepath.Join(path, name))
	}
	return total
}
