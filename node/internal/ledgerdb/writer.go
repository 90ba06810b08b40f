package ledgerdb

import (
	"github.com/colonnade-da/colonnade/internal/statetree"
	"github.com/colonnade-da/colonnade/store"
)

// StepMemory bounds the memory that the changes of one block hold. Beyond that, they
// are written to disk before the block is finished. A ledger of 100,000 accounts fits
// whole.
const StepMemory = 28 << 20

// A writer is the [statetree.Backing] of the trees on the way from one state to
// another, and writes their tiles. Nobody else takes ids from its counter meanwhile,
// so every tile from the id first on is its own.
type writer struct {
	ledger *Ledger
	start  statetree.Ref
	first  statetree.TileID
	nextID *statetree.TileID
	spills bool // it saves on its own when a tree holds too much

	saved   statetree.Ref
	written int64 // bytes of its own tiles that saved needs
	// retired are the tiles of start that saved does not need.
	retired      []statetree.TileID
	retiredBytes int64
	// superseded are tiles of its own that saved does not need. They stay until the next
	// save, because a fraud proof is made from the tree before the last change.
	superseded []statetree.TileID
	failure    error // once a save has failed

	batch store.Batch // of the save under way
}

func (l *Ledger) newWriter(start statetree.Ref, nextID *statetree.TileID) *writer {
	return &writer{ledger: l, start: start, saved: start, first: *nextID, nextID: nextID, spills: true}
}

func (w *writer) tree() statetree.Tree { return statetree.Stored(w.saved, w) }

// Tile implements [statetree.Backing].
func (w *writer) Tile(ref statetree.Ref) (*statetree.Tile, error) {
	tile, err := w.ledger.tile(ref, func(*statetree.Tile) bool { return true })
	if ref.ID < w.first {
		w.ledger.noteFailure(w.start, err)
	}
	return tile, err
}

// Relieve implements [statetree.Backing].
func (w *writer) Relieve(tree statetree.Tree) (statetree.Tree, error) {
	if !w.spills || tree.Held() <= w.ledger.spillAbove {
		return tree, nil
	}
	err := w.save(tree, nil)
	return w.tree(), err
}

// NewID implements [statetree.Sink].
func (w *writer) NewID() statetree.TileID {
	*w.nextID++
	return *w.nextID - 1
}

// Put implements [statetree.Sink].
func (w *writer) Put(tile *statetree.Tile, record []byte) {
	w.batch.Put(w.ledger.tileKey(tile.ID()), record)
	w.written += int64(len(record) + recordOverhead)
	w.ledger.cache.add(w.ledger, tile)
}

// Retire implements [statetree.Sink].
func (w *writer) Retire(id statetree.TileID, size int) {
	w.ledger.cache.remove(w.ledger, id)
	if cost := int64(size + recordOverhead); id >= w.first {
		w.superseded, w.written = append(w.superseded, id), w.written-cost
	} else {
		w.retired, w.retiredBytes = append(w.retired, id), w.retiredBytes+cost
	}
}

func (w *writer) dropSuperseded() {
	for _, id := range w.superseded {
		w.batch.Delete(w.ledger.tileKey(id))
	}
	w.superseded = nil
}

// save writes a tree's tiles, without waiting for the disk. If last is not nil, it may
// add to the same batch, and the writer's earlier trees can no longer be read.
func (w *writer) save(tree statetree.Tree, last func(*store.Batch)) error {
	if w.failure != nil {
		return w.failure
	}
	defer func() { w.batch = store.Batch{} }()
	w.dropSuperseded()
	if w.saved, w.failure = tree.Save(w.tree(), w); w.failure != nil {
		return w.failure
	}
	if last != nil {
		w.dropSuperseded()
		last(&w.batch)
	}
	w.failure = w.ledger.disk.Apply(&w.batch)
	return w.failure
}

// finish saves a writer's last tree.
func (w *writer) finish(tree statetree.Tree) error {
	if w.failure == nil && len(w.superseded) == 0 && tree.Root() == w.saved.Hash {
		return nil
	}
	return w.save(tree, func(*store.Batch) {})
}

// discard deletes all that the writer wrote.
func (w *writer) discard() error {
	if w.failure = errDiscarded; *w.nextID == w.first {
		return nil
	}
	return w.ledger.disk.DeleteRange(w.ledger.tileKey(w.first), w.ledger.tileKey(*w.nextID))
}
