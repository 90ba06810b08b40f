package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	witnessName    = "SYNCED"
	witnessVersion = 1
	// The witness keeps this many of the newest logs and manifests. Its file then fits
	// in one sector, which a disk writes whole or not at all.
	witnessedLogs, witnessedManifests = 18, 6
)

// A journal is one of the files that Pebble appends to: a log or a manifest.
type journal struct {
	Manifest bool
	Number   uint64
}

func journalAt(path string) (j journal, ok bool) {
	digits, isLog := strings.CutSuffix(filepath.Base(path), logSuffix)
	if !isLog {
		digits, j.Manifest = strings.CutPrefix(digits, manifestPrefix)
	}
	var err error
	j.Number, err = strconv.ParseUint(digits, 10, 64)
	return j, err == nil && (isLog || j.Manifest)
}

func (j journal) name() string {
	if j.Manifest {
		return fmt.Sprintf("%s%06d", manifestPrefix, j.Number)
	}
	return fmt.Sprintf("%06d%s", j.Number, logSuffix)
}

// An extent is the start of a journal that is known to be on disk.
type extent struct {
	Journal  journal
	Length   int64
	Checksum uint32
}

// matches reports whether a file begins with the extent.
func (e extent) matches(file io.ReaderAt) (bool, error) {
	sum := crc32.New(castagnoli)
	n, err := io.Copy(sum, io.NewSectionReader(file, 0, e.Length))
	return n == e.Length && sum.Sum32() == e.Checksum, err
}

// witnessRecord is the file's content, big-endian, before its checksum.
type witnessRecord struct {
	Version, Count uint8
	Extents        [witnessedLogs + witnessedManifests]extent
}

// A witness notes, in a file of its own, how much of each journal was synced.
//
// When a journal ends badly, Pebble assumes that a crash cut off its last write, and
// silently goes on without the rest. Damage to acknowledged writes looks the same, so
// only a note that is kept elsewhere can tell the two apart. The witness writes its
// note after the journal's sync, so it never claims more than a power cut leaves.
type witness struct {
	disk fileSystem
	dir  string

	mu      sync.Mutex
	extents []extent // oldest first
	file    vfs.File // nil until begin, and after close
}

func (w *witness) path() string { return filepath.Join(w.dir, witnessName) }

// load leaves the witness empty if there is no file, or if the file is unreadable.
func (w *witness) load() error {
	data, err := readSmall(w.disk, w.path())
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(data) == 0 {
		return nil
	}
	var record witnessRecord
	n, short := binary.Decode(data, binary.BigEndian, &record)
	if err != nil || short != nil || len(data) != n+crc32.Size || binary.BigEndian.Uint32(data[n:]) != crc32.Checksum(data[:n], castagnoli) ||
		record.Version != witnessVersion || int(record.Count) > len(record.Extents) {
		return &damage{path: w.path()}
	}
	w.extents = record.Extents[:record.Count]
	return nil
}

// begin writes the file. From then on, the witness syncs each change to it.
func (w *witness) begin() (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.file != nil {
		return nil
	}
	if err := writeWhole(w.disk, w.path(), w.encode()); err != nil {
		return err
	}
	file, err := w.disk.OpenReadWrite(w.path(), vfs.WriteCategoryUnspecified)
	if err == nil {
		w.file = file
	}
	return err
}

func (w *witness) close() (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.file != nil {
		err, w.file = w.file.Close(), nil
	}
	return err
}

func (w *witness) encode() []byte {
	record := witnessRecord{Version: witnessVersion, Count: uint8(len(w.extents))}
	copy(record.Extents[:], w.extents)
	data, _ := binary.Append(nil, binary.BigEndian, record) // it has a fixed size
	return binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
}

func (w *witness) save() error {
	if w.file == nil {
		return nil
	}
	if _, err := w.file.WriteAt(w.encode(), 0); err != nil {
		return err
	}
	return w.file.SyncData()
}

func (w *witness) all() []extent {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.extents)
}

func (w *witness) find(j journal) (extent, bool) {
	for _, e := range w.all() {
		if e.Journal == j {
			return e, true
		}
	}
	return extent{}, false
}

// note is called once an extent is on disk.
func (w *witness) note(synced extent) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	var sameKind []int
	for i, e := range w.extents {
		switch {
		case e == synced:
			return nil
		case e.Journal == synced.Journal:
			w.extents[i] = synced
			return w.save()
		case e.Journal.Manifest == synced.Journal.Manifest:
			sameKind = append(sameKind, i)
		}
	}
	if len(sameKind) >= map[bool]int{false: witnessedLogs, true: witnessedManifests}[synced.Journal.Manifest] {
		w.extents = slices.Delete(w.extents, sameKind[0], sameKind[0]+1)
	}
	w.extents = append(w.extents, synced)
	return w.save()
}

// forget is called before journals are removed, or once they no longer matter.
func (w *witness) forget(gone func(journal) bool) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	before := len(w.extents)
	if w.extents = slices.DeleteFunc(w.extents, func(e extent) bool { return gone(e.Journal) }); len(w.extents) == before {
		return nil
	}
	return w.save()
}

func isLog(j journal) bool { return !j.Manifest }
