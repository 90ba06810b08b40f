package store

import (
	"hash/crc32"
	"path/filepath"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble must never see a write fail, because it then does one of these things:
//
//   - It ends the process in a way that no caller can recover from. That happens
//     when it cannot finish a blob file, begin or close a log, or sync a directory.
//   - It calls Fatalf with its main lock held, so that reads under way never end.
//   - It syncs a log of which a part was not written. The witness would note that
//     part, and the next start would take the log for damaged.
//   - It tries a flush again and again without a pause.
//
// So a failed write makes the home fail, and its goroutine stops for good. The
// files stay as a crash at that moment would have left them.

// must returns only if err is nil.
func (c *checkedFS) must(err error) {
	if err != nil {
		c.halt(err)
	}
}

func (c *checkedFS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if input, ok := c.rewriting.Load().(string); ok && category == "pebble-blob-file-rewrite" {
		if err := c.checkBlob(input); err != nil {
			return nil, err
		}
	}
	c.syncBeforeMarker(path)
	file, err := c.FS.Create(path, category)
	c.must(err)
	return c.forWriting(path, file), nil
}

func (c *checkedFS) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	c.must(c.forget(old))
	file, err := c.FS.ReuseForWrite(old, path, category)
	c.must(err)
	return c.forWriting(path, file), nil
}

func (c *checkedFS) OpenDir(path string) (vfs.File, error) {
	directory, err := c.FS.OpenDir(path)
	if err != nil {
		return nil, err
	}
	return writtenFile{directory, c}, nil
}

// Remove may fail, since Pebble then only leaves the file for later.
func (c *checkedFS) Remove(path string) error {
	if err := c.forget(path); err != nil {
		return err
	}
	c.syncBeforeMarker(path)
	return c.FS.Remove(path)
}

// syncBeforeMarker keeps three changes to the directory in order. Pebble creates a
// manifest, creates a marker that names it, and removes the old marker. It syncs
// the directory only after all three, so a power cut could keep a later change and
// lose an earlier one.
func (c *checkedFS) syncBeforeMarker(path string) {
	if strings.HasPrefix(filepath.Base(path), markerPrefix) {
		c.must(syncDir(c.FS, filepath.Dir(path)))
	}
}

func (c *checkedFS) forget(path string) error {
	if gone, ok := journalAt(path); ok {
		return c.witness.forget(func(j journal) bool { return j == gone })
	}
	return nil
}

func (c *checkedFS) forWriting(path string, file vfs.File) vfs.File {
	if j, ok := journalAt(path); ok {
		file = &journalFile{File: file, witness: c.witness, written: extent{Journal: j}}
	}
	return writtenFile{file, c}
}

// writtenFile is a file or directory whose methods succeed or never return.
type writtenFile struct {
	vfs.File
	disk *checkedFS
}

func (f writtenFile) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	f.disk.must(err)
	return n, nil
}

func (f writtenFile) Sync() error     { f.disk.must(f.File.Sync()); return nil }
func (f writtenFile) SyncData() error { f.disk.must(f.File.SyncData()); return nil }
func (f writtenFile) Close() error    { f.disk.must(f.File.Close()); return nil }

func (f writtenFile) SyncTo(length int64) (bool, error) {
	fullSync, err := f.File.SyncTo(length)
	f.disk.must(err)
	return fullSync, nil
}

// Stat is a step in beginning a log, if the log reuses an old file.
func (f writtenFile) Stat() (vfs.FileInfo, error) {
	info, err := f.File.Stat()
	f.disk.must(err)
	return info, nil
}

// journalFile tells the witness of each sync of a journal. One goroutine at a time
// uses it, and none does after an error.
type journalFile struct {
	vfs.File
	witness *witness
	written extent
}

func (f *journalFile) Write(p []byte) (int, error) {
	// The checksum comes first, because Write is allowed to change p.
	f.written.Length, f.written.Checksum = f.written.Length+int64(len(p)), crc32.Update(f.written.Checksum, castagnoli, p)
	return f.File.Write(p)
}

func (f *journalFile) Sync() error     { return f.synced(f.File.Sync()) }
func (f *journalFile) SyncData() error { return f.synced(f.File.SyncData()) }

func (f *journalFile) SyncTo(length int64) (fullSync bool, err error) {
	if fullSync, err = f.File.SyncTo(length); fullSync {
		err = f.synced(err)
	}
	return fullSync, err
}

func (f *journalFile) synced(err error) error {
	if err != nil {
		return err
	}
	return f.witness.note(f.written)
}
