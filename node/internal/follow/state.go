package follow

import (
	"context"
	"fmt"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/ledger"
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

func (b backend) Ledger(ctx context.Context, height uint64) (ledger.Tree, error) {
	return b.stateBefore(ctx, height)
}

func (f *Follower) stateBefore(ctx context.Context, height uint64) (ledger.Tree, error) {
	f.mu.Lock()
	state, current, floor := f.state, f.progress.LedgerBefore, f.progress.Floor
	f.mu.Unlock()
	switch {
	case height == current && current > 0:
		return state, nil
	case height > current:
		return state, ErrNotReached
	case height < floor:
		return state, ErrPruned
	}
	e, err := f.entry(height)
	if err != nil || e.Header.RootBefore == state.Root() {
		return state, err
	}
	root, lane := e.Header.RootBefore, f.rewinds.shallow
	if known, ok := f.rewinds.recent.Get(root); ok {
		return known, nil
	} else if current-height > shallow {
		lane = f.rewinds.deep
	}
	select {
	case lane <- struct{}{}:
		defer func() { <-lane }()
	case <-ctx.Done():
		return state, ctx.Err()
	}
	if known, ok := f.rewinds.recent.Get(root); ok { // made by whoever was ahead in the lane
		return known, nil
	}
	if state, err = f.DB.Rewind(ctx, state, current, height); err != nil {
		return state, err
	} else if state.Root() != root {
		return state, ErrPruned
	}
	f.rewinds.recent.Add(root, state)
	return state, nil
}

// Account returns an account after the newest accepted block. A light node gets
// it from a holder, with a witness that it checks against that block's header.
func (f *Follower) Account(ctx context.Context, address ledger.Address) (api.Account, error) {
	f.mu.Lock()
	height, anchor := f.accepted(), f.progress.Anchor
	f.mu.Unlock()
	var account ledger.Account
	var state ledger.Tree
	var err error
	switch {
	case height == 0 && anchor != 1:
		err = fmt.Errorf("%w: no block has been accepted yet", ErrNotReached)
	case height == 0:
		state, err = f.Chain.Opening()
	case f.holdsBlocks():
		state, err = f.stateBefore(ctx, height+1)
	default:
		account, err = f.provenAccount(ctx, height, address)
	}
	if err == nil && (height == 0 || f.holdsBlocks()) {
		account, err = state.Account(address)
	}
	return api.Account{Address: address, Balance: account.Balance, Nonce: account.Nonce, Height: height}, err
}

func (f *Follower) provenAccount(ctx context.Context, height uint64, address ledger.Address) (ledger.Account, error) {
	e, err := f.entry(height)
	if err != nil {
		return ledger.Account{}, err
	}
	for _, peer := range f.Peers.Holders(f.Chain.ID) {
		limited, cancel := context.WithTimeout(ctx, pollTimeout)
		account, err := f.Peers.Account(limited, peer, e.Header, address)
		if cancel(); err == nil {
			return account, nil
		}
		f.Peers.Doubt(peer)
	}
	return ledger.Account{}, fmt.Errorf("%w: no full node or producer proved the account after block %d", das.ErrUnavailable, height)
}
