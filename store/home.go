// Package store is a node's home directory: a lock, a note of whose home it is,
// and a Pebble database behind go-datastore in which every value has a checksum.
//
// Start at [Open]. Reads are [Home.Get] and [Home.Scan]; writes go through a
// [Batch], which lands whole or not at all.
package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"

	pebbleds "github.com/ipfs/go-ds-pebble"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
)

const formatVersion = 1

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
	db   *pebbleds.Datastore

	// users is held for reading around every use of db, which panics once closed.
	users  sync.RWMutex
	closed bool

	failOnce sync.Once
	failed   chan struct{}
	failure  error
}

// Open opens the home in dir, and creates it on first use. It refuses a home
// that is in use, has another owner, or is of a newer format.
func Open(dir string, owner Owner, log *slog.Logger) (*Home, error) {
	return open(dir, owner, log, mounts.At(dir))
}

func open(dir string, owner Owner, log *slog.Logger, disk fileSystem) (_ *Home, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("home %s: %w", dir, err)
		}
	}()
	if err := disk.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	h := &Home{dir: dir, disk: disk, log: log, failed: make(chan struct{})}
	if h.lock, err = lockFile(disk, filepath.Join(dir, "lock")); err != nil {
		return nil, err
	}
	if err = claim(disk, filepath.Join(dir, "home.json"), owner); err == nil {
		err = h.guard(func() (err error) {
			h.db, err = pebbleds.NewDatastore(filepath.Join(dir, "data"), pebbleds.WithPebbleOpts(h.pebbleOptions()))
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(err, h.lock.Close())
	}
	return h, nil
}

func claim(disk fileSystem, path string, owner Owner) error {
	data, err := readMarker(disk, path)
	if errors.Is(err, fs.ErrNotExist) {
		if data, err = textfile.FormatJSON(marker{formatVersion, owner.Role, owner.Network}); err != nil {
			return err
		}
		return writeMarker(disk, path, data)
	} else if err != nil {
		return err
	}
	var found marker
	switch err := textfile.ParseVersioned(data, formatVersion, &found); {
	case err != nil:
		return fmt.Errorf("its format is unknown or newer than this release: home.json: %w", err)
	case found.Role != owner.Role:
		return fmt.Errorf("it belongs to a %s, not a %s", found.Role, owner.Role)
	case found.Network != owner.Network:
		return fmt.Errorf("it belongs to another network or committee, %s, and not to %s", found.Network, owner.Network)
	}
	return nil
}

// Close waits for reads and writes under way, and releases the home. Later ones fail.
func (h *Home) Close() error {
	h.users.Lock()
	defer h.users.Unlock()
	if h.closed {
		return nil
	}
	h.closed = true
	var err error
	if h.Err() == nil { // a failed database may hold its own locks for good
		err = h.guard(h.db.Close)
	}
	return errors.Join(err, h.lock.Close())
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
