package store

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
	pebbleds "github.com/ipfs/go-ds-pebble"
)

// closePatience is how long closing waits for a damaged database.
const closePatience = time.Second

// database is go-ds-pebble with reads of our own. The library drops the errors of
// Pebble's iterator, so at damage its Query ends early and its Get returns no bytes.
type database struct{ *pebbleds.Datastore }

var _ datastore.Batching = database{}

// Get implements [datastore.Read].
func (d database) Get(_ context.Context, key datastore.Key) ([]byte, error) {
	value, closer, err := d.DB.Get(key.Bytes())
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, datastore.ErrNotFound
	} else if err != nil {
		return nil, err
	}
	value = slices.Clone(value)
	return value, closer.Close()
}

// Query implements [datastore.Read].
func (d database) Query(ctx context.Context, q query.Query) (query.Results, error) {
	prefix := strings.TrimSuffix(datastore.NewKey(q.Prefix).String(), "/")
	keys, err := d.DB.NewIterWithContext(ctx, &pebble.IterOptions{LowerBound: []byte(prefix + "/"), UpperBound: []byte(prefix + "0")}) // '0' follows '/'
	if err != nil {
		return nil, err
	}
	step, ended := keys.First, false
	next := func() (query.Result, bool) {
		if ended {
			return query.Result{}, false
		}
		if ended = !step(); ended {
			return query.Result{Error: keys.Error()}, keys.Error() != nil
		}
		step = keys.Next
		result := query.Result{Entry: query.Entry{Key: string(keys.Key())}}
		// ValueAndErr would end the iteration at a damaged value. The lazy value does not.
		lazy := keys.LazyValue()
		if result.Size = lazy.Len(); !q.KeysOnly {
			value, _, err := lazy.Value(nil)
			result.Value, result.Error = slices.Clone(value), err
		}
		return result, true
	}
	// The results close the iterator when they end, and again when they are closed. By then
	// Pebble may have given it to another reader.
	closeOnce := sync.OnceValue(func() error {
		ended = true
		return keys.Close()
	})
	results := query.ResultsFromIterator(q, query.Iterator{Next: next, Close: closeOnce})
	q.Prefix = ""
	return query.NaiveQueryApply(q, results), nil
}

func (h *Home) openDatabase() error {
	h.witness = &witness{disk: h.disk, dir: DataDir(h.dir)}
	if err := h.inspect(); err != nil {
		return errors.Join(err, h.witness.close())
	}
	disk := &checkedFS{FS: h.disk, witness: h.witness, halt: h.halt}
	err := h.guard(func() (err error) {
		if h.db.Datastore, err = pebbleds.NewDatastore(DataDir(h.dir), pebbleds.WithPebbleOpts(h.pebbleOptions(disk))); err == nil {
			h.unclosed.Store(h.db.DB)
		}
		return err
	})
	if failure := h.Err(); failure != nil {
		return failure
	} else if err != nil {
		lastLog, _ := disk.lastLog.Load().(string)
		if cause := errors.Unwrap(err); cause != nil {
			err = cause // without the library's preamble
		}
		return errors.Join(h.openError(err, lastLog), h.witness.close())
	}
	if err := h.witness.begin(); err != nil {
		return errors.Join(err, h.closeDatabase())
	}
	if replaced, err := h.replaceMissingBlobs(); err != nil || replaced {
		if err := errors.Join(err, h.closeDatabase()); err != nil {
			return err
		}
		return h.openDatabase() // so that Pebble sees them
	}
	h.mayRewriteBlobs.Store(true)
	return nil
}

// inspect looks for missing files before Pebble opens the database. Without its
// marker, for example, Pebble would start an empty database and delete the old files.
func (h *Home) inspect() error {
	dir := DataDir(h.dir)
	names, err := h.disk.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	hasData := slices.ContainsFunc(names, func(name string) bool {
		return name == witnessName || slices.Contains([]string{tableSuffix, blobSuffix, logSuffix}, filepath.Ext(name))
	})
	manifest, err := h.readMarker("manifest", hasData)
	if err != nil {
		return err
	}
	// Pebble writes the marker of its format before the witness begins.
	if _, err := h.readMarker("format-version", slices.Contains(names, witnessName)); err != nil {
		return err
	}
	if err := h.inspectLogs(manifest, names); err != nil {
		return err
	}
	return h.dropBadOptions(names)
}

// readMarker returns the value of one of Pebble's markers, or "" if there is none.
func (h *Home) readMarker(name string, mustExist bool) (string, error) {
	value, err := atomicfs.ReadMarker(h.disk, DataDir(h.dir), name)
	if isSystemError(err) || err == nil && (value != "" || !mustExist) {
		return value, err
	}
	return "", &damage{path: filepath.Join(DataDir(h.dir), markerPrefix+name+".*"), missing: err == nil}
}

func (h *Home) inspectLogs(manifest string, names []string) error {
	if err := h.witness.load(); err != nil {
		h.log.Warn("the record of what was synced is unreadable, and is begun anew", "reason", err)
	}
	current, _ := journalAt(manifest)
	if _, known := h.witness.find(current); !known {
		// Every start makes a new manifest. If the witness does not know the current one,
		// the first release has used the home since, and the notes are out of date.
		return h.witness.forget(func(journal) bool { return true })
	}
	for _, synced := range h.witness.all() {
		if name := synced.Journal.name(); isLog(synced.Journal) && !slices.Contains(names, name) {
			return &damage{path: filepath.Join(DataDir(h.dir), name), missing: true}
		}
	}
	return h.witness.begin()
}

// dropBadOptions removes damaged OPTIONS files. Pebble reads one only to compare it
// with the options that it is given, and ours never change in a way that matters.
func (h *Home) dropBadOptions(names []string) error {
	options := h.pebbleOptions(&checkedFS{FS: h.disk})
	options.EnsureDefaults()
	for _, name := range names {
		if path := filepath.Join(DataDir(h.dir), name); strings.HasPrefix(name, optionsPrefix) {
			text, err := readSmall(h.disk, path)
			if errors.Is(err, fs.ErrPermission) || err == nil && options.CheckCompatibility(DataDir(h.dir), string(text)) == nil {
				continue
			}
			h.log.Warn("a file is damaged, and is written anew", "file", path)
			if err := h.disk.Remove(path); err != nil {
				return err
			}
		}
	}
	return nil
}

// closeDatabase is called when no read or write can begin. If the home has failed, it
// leaves the database open, since closing would wait for a writer that has halted.
func (h *Home) closeDatabase() error {
	if h.Err() != nil {
		return nil
	}
	return h.guard(func() error {
		if err := errors.Join(h.db.DB.Flush(), h.closePebble()); err != nil {
			return errors.Join(err, h.witness.close())
		}
		return errors.Join(h.witness.forget(isLog), h.witness.close()) // all that the logs held is in tables
	})
}

func (h *Home) closePebble() error {
	if db := h.unclosed.Swap(nil); db != nil {
		return db.Close()
	}
	return nil
}

// closeDamaged closes a damaged database, so that its compactions stop failing over
// and over. It may never return, because a writer may be waiting for such a
// compaction.
func (h *Home) closeDamaged() {
	h.users.Lock() // whoever comes later is refused
	witness := h.witness
	h.users.Unlock()
	h.writes.Wait()
	_, _ = h.closePebble(), witness.close() // the damage is the error that matters
	close(h.shut)
}

// release gives up the home's lock, once a damaged database has had time to close.
func (h *Home) release() error {
	if errors.Is(h.Err(), ErrDamaged) {
		select {
		case <-h.shut:
		case <-time.After(closePatience):
		}
	}
	return h.lock.Close()
}
