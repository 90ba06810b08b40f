package full

import (
	"context"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

// shallow is the depth up to which a rewind is quick, as for a light node that
// lags by a fraud window. Deeper ones, for joining full nodes, queue apart.
const shallow = 1024

// rewinds makes and remembers earlier states, one at a time in each lane.
type rewinds struct {
	shallow, deep chan struct{}
	recent        *lru.Cache[chain.Hash, ledger.Tree] // by root
}

func newRewinds() rewinds {
	recent, _ := lru.New[chain.Hash, ledger.Tree](4) // fails only for a size below 1
	return rewinds{make(chan struct{}, 1), make(chan struct{}, 1), recent}
}

// State is a chain's ledger, and its earlier states. It is safe for concurrent use.
type State struct {
	records *records.Chain
	rewinds rewinds

	mu     sync.Mutex
	tree   ledger.Tree
	before uint64 // the block that tree is the state before; 0 if there is none
}

// OpenState loads the ledger.
func OpenState(held *records.Chain) (s *State, err error) {
	progress := held.Progress()
	s = &State{records: held, rewinds: newRewinds(), before: progress.LedgerBefore}
	if s.before > 0 {
		s.tree, err = held.DB.Ledger(progress)
	}
	return s, err
}

// Current returns the state before the block at the progress's LedgerBefore.
func (s *State) Current() ledger.Tree {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tree
}

// An Edit is written in one batch with a change of the ledger.
type Edit func(*chaindb.Progress, *chaindb.Batch) error

// Step accepts a block and moves the ledger past it, in one batch, so that the
// stored ledger always matches a header. Also may be nil.
func (s *State) Step(height uint64, after ledger.Tree, also Edit) error {
	return s.write(after, height+1, also, func(p *chaindb.Progress, b *chaindb.Batch) error {
		if p.Next() != height || p.LedgerBefore != height {
			return records.ErrOvertaken
		}
		b.PutStep(height, s.Current(), after)
		p.Accepted.Add(height, height)
		return nil
	})
}

// Replace sets the ledger to the state before a block. Also may be nil.
func (s *State) Replace(tree ledger.Tree, before uint64, also Edit) error {
	return s.write(tree, before, also, func(_ *chaindb.Progress, b *chaindb.Batch) error {
		b.PutLedger(s.Current(), tree)
		return nil
	})
}

func (s *State) write(tree ledger.Tree, before uint64, also, edit Edit) error {
	return s.records.Advance(func(p *chaindb.Progress, b *chaindb.Batch) error {
		err := edit(p, b)
		if err == nil && also != nil {
			err = also(p, b)
		}
		p.LedgerBefore, p.LedgerRoot = before, tree.Root()
		return err
	}, func(fill func(*chaindb.Batch) error) error {
		err := s.records.DB.Write(fill)
		if err == nil { // before the progress shows, so that an accepted block has its state
			s.mu.Lock()
			defer s.mu.Unlock()
			s.tree, s.before = tree, before
		}
		return err
	})
}

// Account returns an account after a block.
func (s *State) Account(ctx context.Context, height uint64, address ledger.Address) (ledger.Account, error) {
	state, err := s.Ledger(ctx, height+1)
	if err != nil {
		return ledger.Account{}, err
	}
	return state.Account(address)
}

// Ledger returns the state before the block at a height.
func (s *State) Ledger(ctx context.Context, height uint64) (ledger.Tree, error) {
	floor := s.records.Progress().Floor
	s.mu.Lock()
	state, current := s.tree, s.before
	s.mu.Unlock()
	switch {
	case height == current && current > 0:
		return state, nil
	case height > current:
		return state, records.ErrNotReached
	case height < floor:
		return state, records.ErrPruned
	}
	e, err := s.records.Entry(height)
	if err != nil || e.Header.RootBefore == state.Root() {
		return state, err
	}
	root, lane := e.Header.RootBefore, s.rewinds.shallow
	if known, ok := s.rewinds.recent.Get(root); ok {
		return known, nil
	} else if current-height > shallow {
		lane = s.rewinds.deep
	}
	select {
	case lane <- struct{}{}:
		defer func() { <-lane }()
	case <-ctx.Done():
		return state, ctx.Err()
	}
	if known, ok := s.rewinds.recent.Get(root); ok { // made by whoever was ahead in the lane
		return known, nil
	}
	if state, err = s.records.DB.Rewind(ctx, state, current, height); err != nil {
		return state, err
	} else if state.Root() != root {
		return state, records.ErrPruned
	}
	s.rewinds.recent.Add(root, state)
	return state, nil
}
