package chaindb

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"path"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/store"
)

// PutLedger replaces the stored ledger, which must be from, with another.
func (b *Batch) PutLedger(from, to ledger.Tree) {
	for _, leaf := range from.Changes(to) {
		if key := b.db.prefix + "leaf/" + hex.EncodeToString(leaf.Path[:]); leaf.Value == nil {
			b.inner.Delete(key)
		} else {
			b.inner.Put(key, leaf.Value)
		}
	}
}

// PutStep is PutLedger for the block at a height, and notes how to undo it: for
// each changed leaf its path, the old value's length in one byte, and that value.
func (b *Batch) PutStep(height uint64, before, after ledger.Tree) {
	b.PutLedger(before, after)
	var undo []byte
	for _, leaf := range after.Changes(before) {
		undo = append(append(append(undo, leaf.Path[:]...), byte(len(leaf.Value))), leaf.Value...)
	}
	if undo != nil {
		b.inner.Put(b.db.key("undo", height), undo)
	}
}

// Ledger returns the stored ledger, which must have the root that progress names.
func (db *DB) Ledger(progress Progress) (ledger.Tree, error) {
	var leaves []ledger.Leaf
	err := db.home.Scan(db.prefix+"leaf", func(key string, value []byte) error {
		leaves = append(leaves, ledger.Leaf{Value: value})
		return hexutil.DecodeInto(leaves[len(leaves)-1].Path[:], path.Base(key))
	})
	if err != nil {
		return ledger.Tree{}, err
	}
	state, err := ledger.Tree{}.With(leaves)
	if err == nil && state.Root() != progress.LedgerRoot {
		err = fmt.Errorf("the ledger is %w: it is not the one before block %d", store.ErrDamaged, progress.LedgerBefore)
	}
	return state, err
}

// Rewind takes the state before the block at height from back to the state
// before an earlier block. The caller checks the result against that header,
// since a step that was pruned looks like one that changed nothing.
func (db *DB) Rewind(ctx context.Context, state ledger.Tree, from, to uint64) (ledger.Tree, error) {
	const valueAt = len(ledger.Hash{}) + 1
	oldest := map[ledger.Hash][]byte{}
	for height := from - 1; height >= to && height > 0; height-- {
		undo, err := db.get(db.key("undo", height))
		if err != nil && !errors.Is(err, store.ErrNotFound) || ctx.Err() != nil {
			return state, errors.Join(err, ctx.Err())
		}
		for len(undo) >= valueAt && len(undo) >= valueAt+int(undo[valueAt-1]) {
			end := valueAt + int(undo[valueAt-1])
			oldest[ledger.Hash(undo)], undo = append([]byte(nil), undo[valueAt:end]...), undo[end:]
		}
	}
	leaves := make([]ledger.Leaf, 0, len(oldest))
	for path, value := range oldest {
		leaves = append(leaves, ledger.Leaf{Path: path, Value: value})
	}
	return state.With(leaves)
}
