package store

import (
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// checkedFS is the disk as Pebble sees it. It keeps from Pebble what Pebble handles
// badly: a failed write (see writes.go), and a file whose damage it would overlook
// or panic at.
type checkedFS struct {
	vfs.FS
	witness *witness
	halt    func(error)  // makes the home fail, and never returns
	lastLog atomic.Value // the path of the log that Pebble last opened for reading
	// rewriting is the path of the blob file that Pebble last began to rewrite.
	rewriting atomic.Value
}

func (c *checkedFS) Unwrap() vfs.FS { return c.FS }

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
	} else if isJournal {
		err = c.checkJournal(j, file, path)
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

// checkJournal tells a journal that is damaged from one that cannot be read just
// now. The difference matters, since a node gives up a damaged log.
func (c *checkedFS) checkJournal(j journal, file vfs.File, path string) (err error) {
	whole := true
	if synced, ok := c.witness.find(j); ok {
		whole, err = synced.matches(file)
	} else if j.Manifest {
		whole, err = endsWell(file)
	}
	if err == nil && !whole {
		return &damage{path: path}
	}
	return err
}

// endsWell judges a manifest that the witness does not know, such as one of the
// first release. A crash may cut the last record short. A record that is complete
// and wrong is damage.
func endsWell(manifest vfs.File) (bool, error) {
	info, err := manifest.Stat()
	if err != nil {
		return false, err
	}
	for records := record.NewReader(io.NewSectionReader(manifest, 0, info.Size()), 0); ; {
		start := records.Offset()
		content, err := records.Next()
		if err == nil {
			_, err = io.Copy(io.Discard, content)
		}
		if isSystemError(err) || errors.Is(err, ErrDamaged) {
			return false, err
		} else if err != nil {
			var header [7]byte // a checksum, the length, and a type that is never 0
			_, short := manifest.ReadAt(header[:], start)
			end := start + int64(len(header)) + int64(binary.LittleEndian.Uint16(header[4:]))
			return errors.Is(err, io.EOF) || short != nil || header[6] == 0 || end > info.Size(), nil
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
