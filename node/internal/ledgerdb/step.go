package ledgerdb

import (
	"errors"

	"github.com/colonnade-da/colonnade/internal/statetree"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/store"
)

var errDiscarded = errors.New("these changes to the ledger were given up")

// Begin returns the newest state, to run the next block on. It gives up any step or
// copy that is under way.
//
// The trees that come from this one hold bounded memory, however large the block. In
// return, the caller may use only the latest two of them, and only on one goroutine.
// If the disk fails, their methods return a [ledger.ErrNoWitness].
func (l *Ledger) Begin() (ledger.Tree, error) {
	_, newest := l.span()
	if err := l.Damage(); err != nil {
		return ledger.Tree{}, err
	} else if newest.Height == 0 {
		return ledger.Tree{}, ErrNoState
	}
	if err := l.Abandon(); err != nil {
		return ledger.Tree{}, err
	}
	l.step = l.newWriter(newest.Root, &l.nextID)
	return ledger.Tree(l.step.tree()), nil
}

// Abandon gives up the step or copy under way, and the disk space that it took.
func (l *Ledger) Abandon() error {
	if l.step != nil {
		if err := l.step.discard(); err != nil {
			return err
		}
		l.step = nil
	}
	if l.copy != nil {
		if err := l.copy.discard(); err != nil {
			return err
		}
		l.copy = nil
	}
	return nil
}

// PutStep adds records to a batch that make after the state at the next height. That
// tree must have come from [Ledger.Begin]. Call landed once the batch is written.
func (l *Ledger) PutStep(b *store.Batch, after ledger.Tree) (landed func(), err error) {
	w := l.step
	if w == nil {
		return nil, errDiscarded
	}
	if err := w.finish(statetree.Tree(after)); err != nil {
		return nil, err
	}
	_, s := l.span()
	l.putRetired(b, s.Height, w.retired)
	s.Height, s.Root, s.NextID, s.Converted = s.Height+1, w.saved, l.nextID, false
	s.Written, s.Retired = s.Written+w.written+stateCost, s.Retired+w.retiredBytes+stateCost
	l.putState(b, s)
	return func() {
		l.step, w.failure = nil, errDiscarded
		l.mu.Lock()
		defer l.mu.Unlock()
		l.newest = s
	}, nil
}
