// Package ledgerdb keeps a chain's ledger on disk, behind a cache that all of a node's
// chains share. It also keeps the ledger as it was before earlier blocks. Each of
// these versions is called a state.
//
// The tree is stored in small parts called tiles, which never change. A block writes
// new tiles for what it changes, and shares the rest with the state before it. So a
// state is just the id of its root tile, and an old state is as quick to read as the
// newest.
//
// A block's tiles are written before the batch that accepts the block. Nothing refers
// to them until that batch is stored. If a crash comes first, the next start deletes
// them.
//
// Start at [Open]. Read with [Ledger.At]. A step runs one block, from [Ledger.Begin]
// to [Ledger.PutStep]. A copy takes a whole ledger from elsewhere, and starts at
// [Ledger.Copy].
package ledgerdb

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/statetree"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/store"
)

// ErrNoState says that the state at a height is pruned, or not reached yet.
var ErrNoState = errors.New("the ledger at that height is not stored")

// Disk is what the ledger needs of a [store.Home]. A crash may lose writes, but if it
// loses one, it also loses all later ones.
type Disk interface {
	Get(key string) ([]byte, error)
	Range(from, to string, limit int, visit func(key string, value []byte) error) error
	Apply(*store.Batch) error
	DeleteRange(from, to string) error
}

// Config says where a ledger is.
type Config struct {
	Disk   Disk
	Cache  *Cache
	Log    *slog.Logger
	Prefix string // of the chain's keys, ending in a slash
	// The newest state is the one before the block at Height, and has this Root.
	// Height is 0 if there is no ledger yet.
	Height uint64
	Root   ledger.Hash
}

// Ledger is one chain's ledger. Reading and [Ledger.Tidy] are safe at any time.
// Steps and copies must come one after the other.
type Ledger struct {
	disk       Disk
	cache      *Cache
	log        *slog.Logger
	prefix     string
	spillAbove int
	damaged    broadcast.Signal

	// These belong to whoever steps or copies.
	nextID statetree.TileID
	step   *writer
	copy   *Copy
	copied atomic.Int64 // the size of copy

	tidying     sync.Mutex // held across writes that change oldest
	rewindEnded bool       // under tidying

	mu             sync.Mutex
	newest, oldest state
	readers        readers
	damage         error
}

// Open reads a few small records, whatever the size of the ledger. If the ledger has
// the layout of version 1, Open converts its newest state. A damaged ledger opens
// without an error, and [Ledger.Damage] reports it.
func Open(config Config) (*Ledger, error) {
	l := &Ledger{disk: config.Disk, cache: config.Cache, log: config.Log, prefix: config.Prefix, spillAbove: StepMemory, nextID: 1}
	err := l.load(config.Height, config.Root)
	if isDamage(err) {
		l.newest, l.oldest, l.damage, err = state{}, state{}, asDamage(err), nil
	}
	return l, err
}

func (l *Ledger) load(height uint64, root ledger.Hash) (err error) {
	var missing error
	if height > 0 {
		l.newest, missing = l.readState(height)
		l.nextID = max(l.nextID, l.newest.NextID)
	}
	if err := l.resumeCopy(); err != nil || height == 0 {
		return err
	}
	switch {
	case errors.Is(missing, store.ErrNotFound):
		return l.convert(height, root)
	case missing != nil:
		return missing
	case l.newest.Root.Hash != root:
		return fmt.Errorf("%w: it is not the one before block %d", store.ErrDamaged, height)
	}
	if l.oldest, err = l.firstState(l.newest.Origin); err != nil {
		return err
	}
	return l.sweep(l.newest, l.oldest)
}

// sweep deletes what no state needs. That is any ledger that a copy has replaced, and
// whatever was written for work that never finished.
func (l *Ledger) sweep(newest, oldest state) error {
	ranges := [][2]string{
		{l.tileKey(0), l.tileKey(newest.FirstID)},
		{l.tileKey(l.nextID), l.tileKey(firstRewoundID)},
		{l.tileKey(max(oldest.NextID, firstRewoundID)), l.tileKey(math.MaxUint64)},
		l.below("leaf"),
	}
	for _, kind := range []string{stateKind, retiredKind} {
		ranges = append(ranges, [2]string{l.key(kind, 0), l.key(kind, oldest.Height)})
	}
	if !oldest.Converted {
		ranges = append(ranges, l.below("undo"))
	}
	for _, keys := range ranges {
		if keys[0] < keys[1] {
			if err := l.disk.DeleteRange(keys[0], keys[1]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *Ledger) span() (oldest, newest state) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.oldest, l.newest
}

// Heights returns the first and last block before which the state is stored, or
// zeros if there is no ledger.
func (l *Ledger) Heights() (oldest, newest uint64) {
	first, last := l.span()
	return first.Height, last.Height
}

// Size returns about how many bytes the ledger takes on disk, with its earlier
// states and any copy under way.
func (l *Ledger) Size() int64 {
	oldest, newest := l.span()
	return newest.Written - oldest.Retired + l.copied.Load()
}

// At returns the state before the block at a height. It stays readable while
// blocks are applied, and [Ledger.Tidy] spares it for a while.
func (l *Ledger) At(height uint64) (_ ledger.Tree, err error) {
	l.mu.Lock()
	s := l.newest
	stored := height > 0 && l.oldest.Height <= height && height <= s.Height
	if stored {
		l.readers.note(height)
	}
	l.mu.Unlock()
	if !stored {
		return ledger.Tree{}, ErrNoState
	}
	if height != s.Height {
		if s, err = l.readState(height); errors.Is(err, store.ErrNotFound) {
			return ledger.Tree{}, ErrNoState
		} else if err != nil {
			return ledger.Tree{}, err
		}
	}
	return ledger.Tree(statetree.Stored(s.Root, &view{l, s.Root})), nil
}

// A view backs a state that is only read.
type view struct {
	ledger *Ledger
	root   statetree.Ref
}

// Tile does not cache the tiles at the bottom of the tree. Otherwise a peer that reads
// the whole ledger would push out the tiles that the next block needs.
func (v *view) Tile(ref statetree.Ref) (*statetree.Tile, error) {
	tile, err := v.ledger.tile(ref, func(tile *statetree.Tile) bool { return !tile.IsBottom() })
	v.ledger.noteFailure(v.root, err)
	return tile, err
}

func (*view) Relieve(tree statetree.Tree) (statetree.Tree, error) { return tree, nil }

func (l *Ledger) tile(ref statetree.Ref, worthCaching func(*statetree.Tile) bool) (*statetree.Tile, error) {
	if tile := l.cache.get(l, ref.ID); tile != nil {
		return tile, nil
	}
	tile, err := statetree.ReadTile(ref, func(id statetree.TileID) ([]byte, error) { return l.disk.Get(l.tileKey(id)) })
	if err == nil && worthCaching(tile) {
		l.cache.add(l, tile)
	}
	return tile, err
}

// isDamage reports whether a record is gone or wrong. After any other error, the read
// may work next time.
func isDamage(err error) bool {
	return errors.Is(err, store.ErrDamaged) || errors.Is(err, store.ErrNotFound) || errors.Is(err, statetree.ErrBadTile)
}

func asDamage(err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return fmt.Errorf("the ledger: %w", err)
	}
	return fmt.Errorf("the ledger is %w: a part of it: %s", store.ErrDamaged, err.Error())
}

// noteFailure remembers damage to the newest state. It ignores older states, whose
// tiles may be gone because they were pruned.
func (l *Ledger) noteFailure(root statetree.Ref, err error) {
	if !isDamage(err) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.damage == nil && root == l.newest.Root {
		l.damage = asDamage(err)
		l.damaged.Notify()
	}
}

// Damage returns what is wrong with the newest state, as far as reads have shown.
// Only a [Ledger.Copy] mends it.
func (l *Ledger) Damage() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.damage
}

// Damaged returns a channel that is closed when damage is next found.
func (l *Ledger) Damaged() <-chan struct{} { return l.damaged.Next() }
