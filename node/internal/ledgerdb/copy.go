package ledgerdb

import (
	"errors"

	"github.com/colonnade-da/colonnade/internal/statetree"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/store"
)

// Copy is a whole ledger that is being written to disk, in the order of its paths. It
// goes on after a restart. The ledger that it will replace stays as it is until
// [Ledger.PutCopy].
type Copy struct {
	writer *writer
	root   ledger.Hash
	next   *ledger.Hash
}

// copyRecord is how far a copy has come. It is stored like a [state].
type copyRecord struct {
	Root, Next      ledger.Hash
	Complete        bool
	Saved           statetree.Ref
	FirstID, NextID statetree.TileID
	Written         int64
}

// ErrWrongRoot says that all the leaves of a copy do not give its root.
var ErrWrongRoot = errors.New("the state root is not that of a well-formed ledger")

// newCopyWriter returns a writer that never saves on its own. The copy does the
// saving, so that it can note each time how far it has come.
func (l *Ledger) newCopyWriter() *writer {
	w := l.newWriter(statetree.Ref{}, &l.nextID)
	w.spills = false
	return w
}

func (l *Ledger) resumeCopy() error {
	var record copyRecord
	if err := l.read(l.prefix+copyKind, &record); isDamage(err) {
		return nil // its tiles are swept
	} else if err != nil {
		return err
	}
	l.nextID = record.NextID
	w := l.newCopyWriter()
	w.first, w.saved, w.written = record.FirstID, record.Saved, record.Written
	l.copied.Store(w.written)
	if l.copy = (&Copy{writer: w, root: record.Root}); !record.Complete {
		l.copy.next = &record.Next
	}
	return nil
}

// Copy returns the copy under way of the ledger with this root, or starts one.
func (l *Ledger) Copy(root ledger.Hash) (*Copy, error) {
	if l.copy != nil && l.copy.root == root && l.copy.writer.failure == nil {
		return l.copy, nil
	}
	if err := l.Abandon(); err != nil {
		return nil, err
	}
	// If the ledger could not be opened, we do not know which tile ids it uses. So
	// delete it all.
	if _, newest := l.span(); newest.Height == 0 {
		all := l.below(layout)
		if err := l.disk.DeleteRange(all[0], all[1]); err != nil {
			return nil, err
		}
	}
	w := l.newCopyWriter()
	l.copy = &Copy{writer: w, root: root, next: new(ledger.Hash)}
	return l.copy, nil
}

// Next returns the lowest path that may still be missing, or nil if none is.
func (c *Copy) Next() *ledger.Hash { return c.next }

// Add stores all the leaves from [Copy.Next] up to next, which is nil after the
// last. After an error, [Ledger.Copy] starts afresh.
func (c *Copy) Add(leaves []ledger.Leaf, next *ledger.Hash) error {
	tree, err := ledger.Tree(c.writer.tree()).With(leaves)
	if err != nil {
		c.writer.failure = err
		return err
	}
	return c.reach(statetree.Tree(tree), next)
}

// Take completes the copy from a ledger that is in memory.
func (c *Copy) Take(whole ledger.Tree) error { return c.reach(statetree.Tree(whole), nil) }

func (c *Copy) reach(tree statetree.Tree, next *ledger.Hash) error {
	w := c.writer
	if next == nil && tree.Root() != c.root {
		w.failure = ErrWrongRoot
		return w.failure
	}
	c.next = next
	defer func() { w.ledger.copied.Store(w.written) }()
	return w.save(tree, func(b *store.Batch) {
		record := copyRecord{Root: c.root, Complete: next == nil, Saved: w.saved, FirstID: w.first, NextID: *w.nextID, Written: w.written}
		if next != nil {
			record.Next = *next
		}
		b.Put(w.ledger.prefix+copyKind, marshal(record))
	})
}

func (c *Copy) discard() error {
	var b store.Batch
	b.Delete(c.writer.ledger.prefix + copyKind)
	if err := c.writer.ledger.disk.Apply(&b); err != nil {
		return err
	}
	c.writer.ledger.copied.Store(0)
	return c.writer.discard()
}

// PutCopy adds records to a batch that make the complete copy the state before the
// block at a height. All earlier states are given up. The height must not be below
// that of the newest state. Call landed once the batch is written.
func (l *Ledger) PutCopy(b *store.Batch, height uint64) (landed func(), err error) {
	return l.putCopy(b, state{Height: height, Origin: height})
}

func (l *Ledger) putCopy(b *store.Batch, s state) (landed func(), err error) {
	if l.copy == nil || l.copy.next != nil || l.copy.writer.failure != nil {
		return nil, errors.New("the copy of the ledger is not complete")
	}
	w := l.copy.writer
	s.Root, s.FirstID, s.NextID, s.Written = w.saved, w.first, l.nextID, w.written+stateCost
	l.putState(b, s)
	b.Delete(l.prefix + copyKind)
	return func() {
		l.copy, w.failure = nil, errDiscarded
		l.copied.Store(0)
		l.tidying.Lock()
		defer l.tidying.Unlock()
		l.mu.Lock()
		l.oldest, l.newest, l.damage = s, s, nil
		l.mu.Unlock()
		_ = l.sweep(s, s) // the next start sweeps again
	}, nil
}
