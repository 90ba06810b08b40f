// Package store is a node's home directory. A home has a lock, a note of whose it is,
// and a Pebble database behind go-datastore in which every value has a checksum.
//
// Start at [Open]. Read with [Home.Get] and [Home.Scan]. Write with a [Batch], which
// is stored whole or not at all.
//
// A damaged value is never reported as absent. A read that meets it fails with
// [ErrDamaged], and the caller may write the value again. Some damage keeps the
// database from its own work, such as compacting. Then the whole home fails: see
// [Home.Failed].
package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
)

const (
	formatVersion = 1
	markerName    = "home.json"
	dataDir       = "data"
)

// Owner says whose a home is. A home opens only for the owner that made it.
type Owner struct {
	Role    string // such as "light node"
	Network string // the id of a network or a committee
}

type marker struct {
	Version int    `json:"version"`
	Role    string `json:"role"`
	Network string `json:"network"`
}

// Home is an open home directory. It is safe for concurrent use.
type Home struct {
	dir  string
	disk fileSystem
	lock io.Closer
	log  *slog.Logger
	db   database

	unclosed atomic.Pointer[pebble.DB]
	witness  *witness
	damage   atomic.Pointer[damage]
	// mayRewriteBlobs lets compactions read blob files. It is cleared once one of them
	// has met a damaged file.
	mayRewriteBlobs atomic.Bool
	blobFailures    atomic.Int32

	// Every use of db holds users for reading, because Pebble panics if it is used after
	// it was closed.
	users  sync.RWMutex
	closed bool
	writes sync.WaitGroup // a write may go on after its caller has got the home's error

	failOnce sync.Once
	failed   chan struct{}
	failure  error
	shut     chan struct{} // closed once a damaged database has been closed
}

// Open opens the home in dir, and creates it on first use. It refuses a home that is
// in use, has another owner, or is of a newer format. If the home has lost a write
// that it acknowledged, Open fails with [ErrDamaged] and keeps the data as it is.
func Open(dir string, owner Owner, log *slog.Logger) (*Home, error) {
	return open(dir, owner, log, mounts.At(dir))
}

func open(dir string, owner Owner, log *slog.Logger, disk fileSystem) (*Home, error) {
	return openWith(dir, owner, log, disk, (*Home).openDatabase)
}

func openWith(dir string, owner Owner, log *slog.Logger, disk fileSystem, openDatabase func(*Home) error) (_ *Home, err error) {
	defer func() {
		if err != nil && !errors.Is(err, ErrDamaged) { // such an error already names a file in the home
			err = fmt.Errorf("home %s: %w", dir, err)
		}
	}()
	if err := makeDir(disk, filepath.Clean(dir)); err != nil {
		return nil, err
	}
	h := &Home{dir: dir, disk: disk, log: log, failed: make(chan struct{}), shut: make(chan struct{})}
	if h.lock, err = lockFile(disk, filepath.Join(dir, "lock")); err != nil {
		return nil, err
	}
	if err = h.claim(owner); err == nil {
		err = h.use(func() error { return openDatabase(h) })
	}
	if err != nil {
		return nil, errors.Join(err, h.release())
	}
	return h, nil
}

func (h *Home) claim(owner Owner) error {
	path := filepath.Join(h.dir, markerName)
	data, err := readSmall(h.disk, path)
	if errors.Is(err, fs.ErrNotExist) {
		if data, err = textfile.FormatJSON(marker{formatVersion, owner.Role, owner.Network}); err != nil {
			return err
		}
		return writeWhole(h.disk, path, data)
	} else if err != nil {
		return err
	}
	// The file has no checksum, so damage looks like any of these.
	const wayOut = "use another home, or if " + markerName + " is only damaged, remove it"
	var found marker
	switch err := textfile.ParseVersioned(data, formatVersion, &found); {
	case err != nil:
		return fmt.Errorf("its format is unknown or newer than this release: %s: %w; %s", markerName, err, wayOut)
	case found.Role != owner.Role:
		return fmt.Errorf("it belongs to a %s, not a %s; %s", found.Role, owner.Role, wayOut)
	case found.Network != owner.Network:
		return fmt.Errorf("it belongs to another network or committee, %s, and not to %s; %s", found.Network, owner.Network, wayOut)
	}
	if _, err := h.disk.Stat(DataDir(h.dir)); errors.Is(err, fs.ErrNotExist) {
		h.log.Warn("the home's database is gone, so it starts empty", "missing", DataDir(h.dir))
	}
	return nil
}

// Close waits for reads and writes under way, and releases the home. Later ones fail.
func (h *Home) Close() error {
	h.users.Lock()
	again := h.closed
	h.closed = true
	h.users.Unlock()
	if again {
		return nil
	}
	return errors.Join(h.closeDatabase(), h.release())
}

// use runs work while the database is open and sound.
func (h *Home) use(work func() error) error {
	h.users.RLock()
	defer h.users.RUnlock()
	if h.closed {
		return fs.ErrClosed
	}
	if err := h.Err(); err != nil {
		return err
	}
	return work()
}
