// Package chaindb lays a chain out in a node's home: an entry for each header,
// the chunks or whole blocks that the node holds, its ledger and its progress.
//
// Start at [New] and [Shelf.Chain]. Below a chain's prefix the keys are
//
//	progress, memory, proof
//	keyed/1/HASH, keys/HEIGHT
//	entry/HEIGHT
//	data/HEIGHT/commitments, data/HEIGHT/chunk/INDEX, data/HEIGHT/part/N
//	ledger2/..., as package ledgerdb lays it out
package chaindb

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/singleflight"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/node/internal/ledgerdb"
	"github.com/colonnade-da/colonnade/store"
)

// Shelf is what the chains of one home share.
type Shelf struct {
	home    *store.Home
	log     *slog.Logger
	blocks  *blockCache
	tiles   *ledgerdb.Cache
	loads   singleflight.Group
	coding  chan struct{} // a slot for each load or encoding under way
	refusal atomic.Pointer[error]
	damaged atomic.Int64
	loss    vitalLoss
}

// New returns the shelf of a home.
func New(home *store.Home, log *slog.Logger) *Shelf {
	return &Shelf{
		home: home, log: log, blocks: newBlockCache(), tiles: ledgerdb.NewCache(cachedTiles),
		coding: make(chan struct{}, 2), loss: vitalLoss{found: make(chan struct{})},
	}
}

// WriteError returns why the latest write failed, if it did.
func (s *Shelf) WriteError() error {
	if err := s.refusal.Load(); err != nil {
		return *err
	}
	return nil
}

// Damaged counts the reads that found their value damaged.
func (s *Shelf) Damaged() int64 { return s.damaged.Load() }

func (s *Shelf) get(key string) ([]byte, error) {
	value, err := s.home.Get(key)
	if errors.Is(err, store.ErrDamaged) {
		s.damaged.Add(1)
		s.log.Debug("a stored value is damaged, and will not be served", "key", key)
	}
	return value, err
}

// DB is one chain's part of a home. It is safe for concurrent use.
type DB struct {
	*Shelf
	prefix string
	// Different blocks mostly have different locks, so that their syncs can overlap.
	entryLocks [32]sync.Mutex
	custody    atomic.Int64
	size       atomic.Int64     // of the entries and their data
	ledger     *ledgerdb.Ledger // nil on a light node
	broken     damagedBlocks
}

// Chain returns a chain's part of the home.
func (s *Shelf) Chain(id chain.Hash) *DB { return &DB{Shelf: s, prefix: fmt.Sprintf("/%x/", id[:8])} }

func (db *DB) key(kind string, height uint64) string {
	return fmt.Sprintf("%s%s/%016x", db.prefix, kind, height)
}

// Batch is changes to one chain that are stored together or not at all.
type Batch struct {
	db    *DB
	inner store.Batch
	// Lazily lets a crash lose the batch, which spares a sync.
	Lazily bool
	blocks []*chain.Block
	grows  int64 // by how much it changes the size
	landed func()
}

// Write stores what fill puts in a batch. Unless the batch is lazy, it returns once
// that is on disk.
func (db *DB) Write(fill func(*Batch) error) error {
	b := &Batch{db: db}
	if err := fill(b); err != nil {
		return err
	}
	write := db.home.Commit
	if b.Lazily {
		write = db.home.Apply
	}
	err := db.Err()
	if err == nil {
		err = write(&b.inner)
	}
	if err != nil {
		db.refusal.Store(&err)
		return err
	}
	if !b.Lazily { // a small lazy batch may get through on a disk that is still full
		db.refusal.Store(nil)
	}
	for _, block := range b.blocks {
		db.blocks.add(block)
	}
	if db.size.Add(b.grows); b.landed != nil {
		b.landed()
	}
	return nil
}

// Size returns about how many bytes the chain takes on disk. The database frees
// what was deleted only after a while, and that is not counted.
func (db *DB) Size() int64 { return db.size.Load() + db.LedgerSize() }

// LedgerSize returns the ledger's part of [DB.Size].
func (db *DB) LedgerSize() int64 {
	if db.ledger == nil {
		return 0
	}
	return db.ledger.Size()
}

// Proof returns the chain's fraud proof, or nil.
func (db *DB) Proof() ([]byte, error) {
	proof, err := db.getVital(db.prefix + "proof")
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return proof, err
}

// PutProof sets the chain's fraud proof.
func (b *Batch) PutProof(proof []byte) { b.inner.Put(b.db.prefix+"proof", proof) }

// Reclaim gives the disk back the space of what was removed below a height.
func (db *DB) Reclaim(ctx context.Context, below uint64) error {
	for _, kind := range []string{"data", "entry"} {
		if err := db.home.Reclaim(ctx, db.key(kind, 0), db.key(kind, below)); err != nil {
			return err
		}
	}
	return nil
}
