package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// checkedFS is the disk as Pebble sees it. It tells the witness of every sync of
// a journal, and opens no file whose damage Pebble would overlook or panic at.
type checkedFS struct {
	vfs.FS
	witness *witness
	lastLog atomic.Value // the path of the latest that was opened for reading
	// rewriting is the path of the blob file that Pebble last began to rewrite.
	rewriting atomic.Value
}

func (c *checkedFS) Unwrap() vfs.FS { return c.FS }

func (c *checkedFS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if input, ok := c.rewriting.Load().(string); ok && category == "pebble-blob-file-rewrite" {
		if err := c.checkBlob(input); err != nil {
			return nil, err
		}
	}
	file, err := c.FS.Create(path, category)
	return c.witnessed(path, file, err)
}

func (c *checkedFS) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := c.forget(old); err != nil {
		return nil, err
	}
	file, err := c.FS.ReuseForWrite(old, path, category)
	return c.witnessed(path, file, err)
}

func (c *checkedFS) Remove(path string) error {
	if err := c.forget(path); err != nil {
		return err
	}
	return c.FS.Remove(path)
}

func (c *checkedFS) forget(path string) error {
	if gone, ok := journalAt(path); ok {
		return c.witness.forget(func(j journal) bool { return j == gone })
	}
	return nil
}

func (c *checkedFS) witnessed(path string, file vfs.File, err error) (vfs.File, error) {
	if j, ok := journalAt(path); ok && err == nil {
		return &journalFile{File: file, witness: c.witness, written: extent{Journal: j}}, nil
	}
	return file, err
}

func (c *checkedFS) Open(path string, options ...vfs.OpenOption) (vfs.File, error) {
	j, isJournal := journalAt(path)
	isBlob := strings.HasSuffix(path, blobSuffix)
	file, err := c.FS.Open(path, options...)
	switch {
	case !isJournal && !isBlob && !strings.HasSuffix(path, tableSuffix):
		return file, err
	case errors.Is(err, fs.ErrNotExist):
		return nil, &damage{path: path, missing: true}
	case err != nil:
		return nil, err
	}
	file = readFile{file, path}
	if isJournal && isLog(j) {
		c.lastLog.Store(path)
	}
	checked := file
	if isBlob {
		checked, err = newBlobFile(file, path)
	} else if isJournal && !c.isWhole(j, file) {
		err = &damage{path: path}
	}
	if err != nil {
		_ = file.Close() // it was only read
		return nil, err
	}
	return checked, nil
}

func (c *checkedFS) checkBlob(path string) error {
	file, err := c.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	return file.(*blobFile).checkAll()
}

func (c *checkedFS) isWhole(j journal, file vfs.File) bool {
	if synced, ok := c.witness.find(j); ok {
		return synced.matches(file)
	}
	return isLog(j) || endsWell(file)
}

// endsWell judges a manifest of which nothing was noted, as by a release without
// a witness. A crash may cut its last record short, but spoils no complete one.
func endsWell(manifest vfs.File) bool {
	info, err := manifest.Stat()
	if err != nil {
		return false
	}
	for records := record.NewReader(io.NewSectionReader(manifest, 0, info.Size()), 0); ; {
		start := records.Offset()
		content, err := records.Next()
		if err == nil {
			_, err = io.Copy(io.Discard, content)
		}
		if err != nil {
			var header [7]byte // a checksum, the length, and a type that is never 0
			_, short := manifest.ReadAt(header[:], start)
			end := start + int64(len(header)) + int64(binary.LittleEndian.Uint16(header[4:]))
			return errors.Is(err, io.EOF) || short != nil || header[6] == 0 || end > info.Size()
		}
	}
}

// readFile names the file in which the disk has met a bad sector.
type readFile struct {
	vfs.File
	path string
}

func (f readFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	if errors.Is(err, syscall.EIO) {
		err = &damage{path: f.path}
	}
	return n, err
}

// journalFile is a journal that is being written, by one goroutine at a time.
type journalFile struct {
	vfs.File
	witness *witness
	written extent
}

func (f *journalFile) Write(p []byte) (int, error) {
	// First, since a file may change what it is given. A failed write is the last.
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
