package chaindb

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/store"
)

// damagedBlocks are those of a chain whose data a read has found damaged.
type damagedBlocks struct {
	mu      sync.Mutex
	heights heights.Set
	found   broadcast.Signal
}

// vitalLoss is damage to a record that the node cannot do without.
type vitalLoss struct {
	once  sync.Once
	found chan struct{}
	cause error // set before found is closed
}

func (l *vitalLoss) note(cause error) {
	l.once.Do(func() {
		l.cause = cause
		close(l.found)
	})
}

// Err returns why the node must stop, or nil: the home has failed, or a record that
// the node cannot do without is damaged. From then on [DB.Write] stores nothing.
func (s *Shelf) Err() error {
	select {
	case <-s.loss.found:
		return cmp.Or(s.home.Err(), s.loss.cause)
	default:
		return s.home.Err()
	}
}

// Watch returns [Shelf.Err] once that is not nil, or once ctx has ended.
func (s *Shelf) Watch(ctx context.Context) error {
	select {
	case <-s.loss.found:
	case <-s.home.Failed():
	case <-ctx.Done():
	}
	return s.Err()
}

// getVital reads a record that the node does not fetch again. Damage to it stops the
// node.
func (db *DB) getVital(key string) ([]byte, error) {
	value, err := db.get(key)
	if errors.Is(err, store.ErrDamaged) {
		db.loss.note(err)
	}
	return value, err
}

// getData reads a piece of a block. Damage to it is noted for repair.
func (db *DB) getData(e Entry, key string) ([]byte, error) {
	value, err := db.get(key)
	if d := &db.broken; errors.Is(err, store.ErrDamaged) {
		d.mu.Lock()
		defer d.mu.Unlock()
		if height := e.Header.Height; !d.heights.Has(height) {
			d.heights.Add(height, height)
			d.found.Notify()
		}
	}
	return value, err
}

// DamagedBlocks returns the blocks whose data needs repair, and a channel that is
// closed when there is another.
func (db *DB) DamagedBlocks() (heights.Set, <-chan struct{}) {
	db.broken.mu.Lock()
	defer db.broken.mu.Unlock()
	return slices.Clone(db.broken.heights), db.broken.found.Next()
}

// NoteRepaired takes a block off that list.
func (db *DB) NoteRepaired(height uint64) {
	db.broken.mu.Lock()
	defer db.broken.mu.Unlock()
	db.broken.heights.Remove(height, height)
}

// RewriteChunks writes again those of the verified chunks that the entry holds,
// and their commitments.
func (b *Batch) RewriteChunks(e Entry, commitments *savid.Commitments, chunks []savid.Chunk) {
	if e.HasData() {
		b.inner.Put(b.db.commitmentsKey(e), commitments.Bytes())
	}
	for _, chunk := range chunks {
		if e.Holds(chunk.Index) {
			b.inner.Put(b.db.dataKey(e, "chunk", chunk.Index), chunk.Entries)
		}
	}
}
