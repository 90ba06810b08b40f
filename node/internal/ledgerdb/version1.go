package ledgerdb

import (
	"errors"
	"fmt"
	"path"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/statetree"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/store"
)

// Version 1 stored the newest state as one record for each leaf, under leaf/PATH. For
// each block that changed the ledger, it stored a record undo/HEIGHT. That lists the
// changed leaves, each as its path, the old value's length in one byte, and the old
// value.

const (
	// leavesAtOnce is how many leaves of version 1 enter the tree together.
	leavesAtOnce = 4096
	// firstRewoundID is the first id for tiles that are made from undo records. The node
	// makes those while it runs new blocks, so each kind has a counter of its own.
	firstRewoundID statetree.TileID = 1 << 62
)

// convert copies the newest state. The old leaves are deleted only once the copy
// has the right root and has taken their place.
func (l *Ledger) convert(height uint64, root ledger.Hash) error {
	leaves := l.below("leaf")
	found := root == ledger.Hash{}
	err := l.disk.Range(leaves[0], leaves[1], 1, func(string, []byte) error { found = true; return nil })
	if err != nil {
		return err
	} else if !found {
		return fmt.Errorf("%w: the state before block %d is missing", store.ErrDamaged, height)
	}
	l.log.Info("converting the ledger to a new layout; this happens once, and may be interrupted")
	c, err := l.Copy(root)
	for err == nil && c.Next() != nil {
		err = l.convertLeaves(c)
	}
	if err != nil && l.copy != nil {
		l.copy.writer.failure = err // these leaves may be wrong, so a download must not build on them
	}
	if errors.Is(err, ErrWrongRoot) {
		return errors.Join(fmt.Errorf("%w: it is not the one before block %d", store.ErrDamaged, height), l.Abandon())
	} else if err != nil {
		return err
	}
	var b store.Batch
	landed, err := l.putCopy(&b, state{Height: height, Converted: true})
	if err == nil {
		err = l.disk.Apply(&b)
	}
	if err == nil {
		landed()
	}
	return err
}

func (l *Ledger) convertLeaves(c *Copy) error {
	var leaves []ledger.Leaf
	all := l.below("leaf")
	err := l.disk.Range(fmt.Sprintf("%s%x", all[0], c.Next()[:]), all[1], leavesAtOnce+1, func(key string, value []byte) error {
		leaves = append(leaves, ledger.Leaf{Value: value})
		return hexutil.DecodeInto(leaves[len(leaves)-1].Path[:], path.Base(key))
	})
	switch {
	case err != nil:
		return err
	case len(leaves) <= leavesAtOnce:
		return c.Add(leaves, nil)
	}
	return c.Add(leaves[:leavesAtOnce], new(leaves[leavesAtOnce].Path))
}

// rewind makes the state before the oldest one, from its undo record. Only that state
// needs the tiles that this adds, so rewind lists them as retired by its block.
func (l *Ledger) rewind(oldest state, rootBefore func(uint64) (ledger.Hash, error)) error {
	s := oldest
	s.Height, s.NextID = s.Height-1, max(s.NextID, firstRewoundID)
	root, err := rootBefore(s.Height)
	if err != nil {
		return err
	}
	undo, err := l.disk.Get(l.key("undo", s.Height))
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	w := l.newWriter(oldest.Root, &s.NextID)
	tree, err := undone(w.tree(), undo)
	if err == nil && tree.Root() != root {
		err = fmt.Errorf("the record of how to undo block %d is %w", s.Height, store.ErrDamaged)
	}
	if err == nil {
		err = w.save(tree, func(b *store.Batch) {
			var added []statetree.TileID
			for id := w.first; id < s.NextID; id++ {
				added = append(added, id)
			}
			s.Root, s.Retired = w.saved, s.Retired-w.written-stateCost
			l.putRetired(b, s.Height, added)
			l.putState(b, s)
			b.Delete(l.key("undo", s.Height))
		})
	}
	if err != nil {
		return errors.Join(err, w.discard())
	}
	l.setOldest(s)
	return nil
}

func undone(tree statetree.Tree, undo []byte) (_ statetree.Tree, err error) {
	const valueAt = len(ledger.Hash{}) + 1
	whole := func() bool { return len(undo) >= valueAt && len(undo) >= valueAt+int(undo[valueAt-1]) }
	for err == nil && whole() {
		var leaves []statetree.Leaf
		for len(leaves) < leavesAtOnce && whole() {
			end := valueAt + int(undo[valueAt-1])
			leaves, undo = append(leaves, statetree.Leaf{Path: statetree.Hash(undo), Value: append([]byte(nil), undo[valueAt:end]...)}), undo[end:]
		}
		tree, err = tree.With(leaves)
	}
	return tree, err
}
