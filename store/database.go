package store

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
	pebbleds "github.com/ipfs/go-ds-pebble"
)

// closePatience is how long closing waits for a damaged database.
const closePatience = time.Second

// database is go-ds-pebble with a Query that reports the errors of Pebble's
// iterator. The library's own ends early at one, and says nothing.
type database struct{ *pebbleds.Datastore }

var _ datastore.Batching = database{}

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
		// By way of the lazy value, since ValueAndErr ends the iteration at a failure.
		lazy := keys.LazyValue()
		if result.Size = lazy.Len(); !q.KeysOnly {
			value, _, err := lazy.Value(nil)
			result.Value, result.Error = slices.Clone(value), err
		}
		return result, true
	}
	results := query.ResultsFromIterator(q, query.Iterator{Next: next, Close: keys.Close})
	q.Prefix = ""
	return query.NaiveQueryApply(q, results), nil
}

func (h *Home) openDatabase() error {
	h.witness = &witness{disk: h.disk, dir: DataDir(h.dir)}
	if err := h.inspect(); err != nil {
		return errors.Join(err, h.witness.close())
	}
	disk := &checkedFS{FS: h.disk, witness: h.witness}
	err := h.guard(func() (err error) {
		h.db.Datastore, err = pebbleds.NewDatastore(DataDir(h.dir), pebbleds.WithPebbleOpts(h.pebbleOptions(disk)))
		return err
	})
	if err != nil {
		lastLog, _ := disk.lastLog.Load().(string)
		if cause := errors.Unwrap(err); h.Err() == nil && cause != nil {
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

// inspect looks for what is missing before Pebble does, since it would take the
// rest for leftovers and delete it.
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
	manifest, err := atomicfs.ReadMarker(h.disk, dir, "manifest")
	if err != nil || manifest == "" && hasData {
		return &damage{path: filepath.Join(dir, "marker.manifest.*"), missing: err == nil}
	}
	// The marker of the format is written before the witness.
	if format, err := atomicfs.ReadMarker(h.disk, dir, "format-version"); err != nil || format == "" && slices.Contains(names, witnessName) {
		return &damage{path: filepath.Join(dir, "marker.format-version.*"), missing: err == nil}
	}
	if err := h.inspectLogs(manifest, names); err != nil {
		return err
	}
	return h.dropBadOptions(names)
}

func (h *Home) inspectLogs(manifest string, names []string) error {
	if err := h.witness.load(); err != nil {
		h.log.Warn("the record of what was synced is unreadable, and is begun anew", "reason", err)
	}
	current, _ := journalAt(manifest)
	if _, known := h.witness.find(current); !known {
		// A release without a witness has used the home since: every start makes a manifest.
		return h.witness.forget(func(journal) bool { return true })
	}
	for _, synced := range h.witness.all() {
		if name := synced.Journal.name(); isLog(synced.Journal) && !slices.Contains(names, name) {
			return &damage{path: filepath.Join(DataDir(h.dir), name), missing: true}
		}
	}
	return h.witness.begin()
}

// dropBadOptions removes what Pebble only reads in order to compare it with the
// options at hand. Those never change in a way that matters.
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

// closeDatabase is called when no read or write can begin.
func (h *Home) closeDatabase() (err error) {
	switch {
	case h.Err() == nil:
		err = h.guard(func() error {
			if err := errors.Join(h.db.DB.Flush(), h.db.DB.Close()); err != nil {
				return err
			}
			return h.witness.forget(isLog) // all that they held is in tables
		})
	case errors.Is(h.Err(), ErrDamaged):
		// To end the compactions that fail over and over. A writer may be waiting for one.
		closed := make(chan struct{})
		go func() {
			defer close(closed)
			h.writes.Wait()
			_ = h.db.DB.Close() // the damage is the error that matters
		}()
		select {
		case <-closed:
		case <-time.After(closePatience):
			return nil
		}
	default:
		return nil // after a failed write, Pebble may hold its own locks for good
	}
	return errors.Join(err, h.witness.close())
}
