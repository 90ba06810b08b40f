package store

import (
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/blob"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/sstable/colblk"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// We check blob files before Pebble does. Pebble panics if it finds damage while it
// opens or rewrites one, often on a goroutine of its own. If it finds damage while it
// reads a value, it first searches for a flipped bit, which takes seconds for a large
// value.

// blobFile is a blob file whose footer is sound, and whose blocks are checked as
// they are read.
type blobFile struct {
	vfs.File
	path  string
	index block.Handle // the last block
}

func newBlobFile(file vfs.File, path string) (*blobFile, error) {
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return nil, err
	}
	reader, err := blob.NewFileReader(context.Background(), readable, blob.FileReaderOptions{})
	if pebble.IsCorruptionError(err) {
		return nil, &damage{path: path}
	} else if err != nil {
		return nil, err
	}
	return &blobFile{file, path, reader.IndexHandle()}, nil
}

// ReadAt relies on how Pebble reads: either the footer, or exactly one block with its
// trailer. A trailer is a byte for the block's type, and a checksum.
func (f *blobFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	if err != nil || uint64(offset) > f.index.Offset {
		return n, err
	}
	sum, end := block.Checksummer{Type: block.ChecksumTypeCRC32c}, n-block.TrailerLen
	if end < 0 || sum.Checksum(p[:end], p[end]) != binary.LittleEndian.Uint32(p[end+1:]) {
		return 0, &damage{path: f.path}
	}
	return n, nil
}

// checkAll reads every block. It finds them in the index, which is a header of 4 bytes
// and then a block of columns. The second column says where each block starts, and
// where the last one ends.
func (f *blobFile) checkAll() error {
	index := make([]byte, f.index.Length+block.TrailerLen)
	if _, err := f.ReadAt(index, int64(f.index.Offset)); err != nil {
		return err
	}
	columns := colblk.DecodeBlock(index[:f.index.Length], 4)
	starts := colblk.DecodeColumn(&columns, 1, columns.Rows()+1, colblk.DataTypeUint, colblk.DecodeUnsafeUints)
	var buffer []byte
	for i := range columns.Rows() {
		size := int(starts.At(i+1) - starts.At(i))
		buffer = slices.Grow(buffer[:0], size)[:size]
		if _, err := f.ReadAt(buffer, int64(starts.At(i))); err != nil {
			return err
		}
	}
	return nil
}

// replaceMissingBlobs puts an empty file in the place of each blob file that is gone.
// Pebble would panic at a missing file. The values of an empty one read as damaged.
func (h *Home) replaceMissingBlobs() (replaced bool, _ error) {
	for _, name := range h.blobNames() {
		path := filepath.Join(DataDir(h.dir), name)
		// A compaction may have just finished with the file.
		if _, err := h.disk.Stat(path); !errors.Is(err, fs.ErrNotExist) || !slices.Contains(h.blobNames(), name) {
			continue
		}
		h.damage.CompareAndSwap(nil, &damage{path: path, missing: true})
		if err := writeWhole(h.disk, path, nil); err != nil {
			return false, err
		}
		replaced = true
	}
	return replaced, nil
}

func (h *Home) blobNames() (names []string) {
	for file := range h.db.DB.DebugCurrentVersion().BlobFiles.All() {
		names = append(names, file.Physical.FileNum.String()+blobSuffix)
	}
	return names
}
