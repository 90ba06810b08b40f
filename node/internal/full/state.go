package full

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/ledgerdb"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

// State is a chain's ledger, kept in step with its progress. It is safe for
// concurrent use.
type State struct {
	records *records.Chain
	stored  *ledgerdb.Ledger
	writing chan struct{} // taken by whoever changes the ledger
}

// OpenState opens the ledger.
func OpenState(held *records.Chain) (*State, error) {
	stored, err := held.DB.OpenLedger(held.Progress())
	return &State{records: held, stored: stored, writing: make(chan struct{}, 1)}, err
}

// Change runs work while nobody else changes the ledger.
func (s *State) Change(ctx context.Context, work func(Change) error) error {
	select {
	case s.writing <- struct{}{}:
		defer func() { <-s.writing }()
		return work(Change{s.records, s.stored})
	case <-ctx.Done():
		return ctx.Err()
	}
}

// A Change is the right to change the ledger, within one call of [State.Change].
type Change struct {
	records *records.Chain
	stored  *ledgerdb.Ledger
}

// An Edit is written in one batch with a change of the ledger. It may be nil.
type Edit func(*chaindb.Progress, *chaindb.Batch) error

// Begin returns the state on which to run the next block. That is the block at
// [chaindb.Progress.LedgerBefore].
func (c Change) Begin() (ledger.Tree, error) {
	if err := c.stored.Damage(); err != nil {
		return ledger.Tree{}, fmt.Errorf("%w; it is fetched again once a full node has it, so name one with --peer", err)
	}
	return c.stored.Begin()
}

// Step accepts a block and moves the ledger past it. It writes both in one batch, so
// the stored ledger always matches a header. The tree after must derive from the one
// that [Change.Begin] returned.
func (c Change) Step(height uint64, after ledger.Tree, also Edit) error {
	return c.write(after.Root(), height+1, also, func(p *chaindb.Progress, b *chaindb.Batch) error {
		if p.Next() != height || p.LedgerBefore != height {
			return records.ErrOvertaken
		}
		p.Accepted.Add(height, height)
		return b.PutStep(after)
	})
}

// Replace sets the ledger to a tree that is in memory, as the state before the block
// at a height.
func (c Change) Replace(tree ledger.Tree, before uint64, also Edit) error {
	copied, err := c.stored.Copy(tree.Root())
	if err == nil {
		err = copied.Take(tree)
	}
	if err != nil {
		return err
	}
	return c.adoptCopy(tree.Root(), before, also)
}

func (c Change) adoptCopy(root ledger.Hash, before uint64, also Edit) error {
	return c.write(root, before, also, func(_ *chaindb.Progress, b *chaindb.Batch) error { return b.PutCopy(before) })
}

func (c Change) write(root ledger.Hash, before uint64, also, edit Edit) error {
	return c.records.Advance(func(p *chaindb.Progress, b *chaindb.Batch) error {
		err := edit(p, b)
		if err == nil && also != nil {
			err = also(p, b)
		}
		p.LedgerBefore, p.LedgerRoot = before, root
		return err
	}, c.records.DB.Write)
}

// Account returns an account after a block.
func (s *State) Account(ctx context.Context, height uint64, address ledger.Address) (ledger.Account, error) {
	state, err := s.Ledger(ctx, height+1)
	if err != nil {
		return ledger.Account{}, err
	}
	account, err := state.Account(address)
	if damage := s.stored.Damage(); err != nil && damage != nil {
		err = damage
	}
	return account, err
}

// Ledger returns the state before the block at a height.
func (s *State) Ledger(_ context.Context, height uint64) (ledger.Tree, error) {
	state, err := s.stored.At(height)
	if !errors.Is(err, ledgerdb.ErrNoState) {
		return state, err
	}
	switch _, newest := s.stored.Heights(); {
	case height <= newest:
		return state, records.ErrPruned
	case s.stored.Damage() != nil:
		return state, s.stored.Damage()
	}
	return state, records.ErrNotReached
}

// Tidy deletes the ledger's earlier states as their blocks are pruned, and converts
// those that the first release stored. It works until ctx ends.
func (s *State) Tidy(ctx context.Context) {
	const code = "ledger_history"
	held, pause := s.records, min(max(s.records.Chain.Network.Retention/16, 100*time.Millisecond), time.Minute)
	rootBefore := func(height uint64) (ledger.Hash, error) {
		e, err := held.Entry(height)
		return e.Header.RootBefore, err
	}
	for more := true; more; more = broadcast.Wait(ctx, pause, nil) {
		if err := s.stored.Tidy(ctx, held.Progress().Floor, rootBefore); err == nil {
			held.Warnings.Clear(code, held.Chain.Name)
		} else if ctx.Err() == nil {
			held.Warnings.Raise(code, held.Chain.Name, "cannot convert or prune the ledger's earlier states: "+err.Error())
		}
	}
}
