// Package mounts says which file system a home is on. That is the machine's own,
// unless a test has mounted another at the home's directory. Start at [At].
package mounts

import (
	"path/filepath"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// table is global, like the paths that it is about. A test can so mount any kind of
// home, and the exported packages need no parameter for it.
var table sync.Map

// Mount puts homes that are opened in exactly this directory on a disk. Key
// files are not affected.
func Mount(dir string, disk vfs.FS) { table.Store(filepath.Clean(dir), disk) }

// Unmount undoes [Mount]. A home that is open stays on its disk.
func Unmount(dir string) { table.Delete(filepath.Clean(dir)) }

// At returns the file system of the home in a directory.
func At(dir string) vfs.FS {
	if disk, ok := table.Load(filepath.Clean(dir)); ok {
		return disk.(vfs.FS)
	}
	return vfs.Default
}
