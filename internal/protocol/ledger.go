package protocol

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/internal/statetree"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/p2p"
)

// pageTimeout leaves a peer of the first release time to rewind its ledger.
const pageTimeout = time.Minute

var errNoState = errors.New("the peer does not have the state at that height")

func (s server) ledger(ctx context.Context, stream *p2p.Stream) error {
	var request wire.LedgerRequest
	if err := stream.Receive(&request, smallMessage); err != nil {
		return err
	}
	var answer wire.Witness
	if backend := s.backend(request.Chain); backend != nil {
		if witness, err := prove(ctx, backend, &request); err == nil {
			answer.Witness = witness
		}
	}
	return stream.Send(&answer)
}

// prove returns the witness or page that a request asks for. It calls package
// statetree directly, because the methods of [ledger.Tree] do not report a failure
// to read from disk.
func prove(ctx context.Context, backend Backend, request *wire.LedgerRequest) ([]byte, error) {
	state, err := backend.Ledger(ctx, request.Height)
	if err != nil {
		return nil, err
	}
	if from := request.GetPageFrom(); len(from) == len(ledger.Hash{}) {
		return statetree.Tree(state).Page(statetree.Hash(from))
	}
	return statetree.Tree(state).Witness(sha256.Sum256(request.GetKey()))
}

// witness passes a peer's answer to read, which checks it.
func (c Client) witness(ctx context.Context, to das.Peer, request *wire.LedgerRequest, read func([]byte) error) error {
	return c.call(ctx, to, ledgerProtocol, func(s *p2p.Stream) error {
		var answer wire.Witness
		if err := s.Send(request); err != nil {
			return err
		}
		if err := s.Receive(&answer, p2p.MaxMessageSize); err != nil {
			return err
		}
		if len(answer.Witness) == 0 {
			return errNoState
		}
		// After an equivocation an honest peer may hold another state, so a wrong
		// root fails the request but is not held against the peer.
		return read(answer.Witness)
	})
}

// Account asks a peer for an account after a block, and checks its witness.
func (c Client) Account(ctx context.Context, to das.Peer, after chain.Header, address ledger.Address) (account ledger.Account, err error) {
	request := &wire.LedgerRequest{Chain: after.Chain[:], Height: after.Height + 1, Part: &wire.LedgerRequest_Key{Key: address[:]}}
	err = c.witness(ctx, to, request, func(witness []byte) error {
		state, err := ledger.ParseWitness(after.RootAfter, witness)
		if err == nil {
			account, err = state.Account(address)
		}
		return err
	})
	return account, err
}

// Page asks a peer for a page of the state before a block: the leaves from the path
// from on. It checks them, and returns where the next page starts, or nil after the
// last.
func (c Client) Page(ctx context.Context, to das.Peer, before chain.Header, from ledger.Hash) (leaves []ledger.Leaf, next *ledger.Hash, err error) {
	ctx, cancel := context.WithTimeout(ctx, pageTimeout)
	defer cancel()
	request := &wire.LedgerRequest{Chain: before.Chain[:], Height: before.Height, Part: &wire.LedgerRequest_PageFrom{PageFrom: from[:]}}
	err = c.witness(ctx, to, request, func(witness []byte) (err error) {
		leaves, next, err = ledger.ReadPage(before.RootBefore, from, witness)
		return err
	})
	return leaves, next, err
}
