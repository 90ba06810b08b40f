package protocol

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/p2p"
)

// pageTimeout leaves a peer time to rewind its ledger for the first page.
const pageTimeout = time.Minute

var errNoState = errors.New("the peer does not have the state at that height")

func (s server) ledger(ctx context.Context, stream *p2p.Stream) error {
	var request wire.LedgerRequest
	if err := stream.Receive(&request, smallMessage); err != nil {
		return err
	}
	var answer wire.Witness
	if backend := s.backend(request.Chain); backend != nil {
		if state, err := backend.Ledger(ctx, request.Height); err != nil {
			return stream.Send(&answer)
		} else if from := request.GetPageFrom(); len(from) == len(ledger.Hash{}) {
			answer.Witness = state.Page(ledger.Hash(from))
		} else {
			answer.Witness = state.Witness(request.GetKey())
		}
	}
	return stream.Send(&answer)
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

// Ledger copies the state before a block from a peer, checking every page.
func (c Client) Ledger(ctx context.Context, to das.Peer, before chain.Header) (ledger.Tree, error) {
	var leaves []ledger.Leaf
	for from := new(ledger.Hash); from != nil; {
		request := &wire.LedgerRequest{Chain: before.Chain[:], Height: before.Height, Part: &wire.LedgerRequest_PageFrom{PageFrom: from[:]}}
		ctx, cancel := context.WithTimeout(ctx, pageTimeout)
		err := c.witness(ctx, to, request, func(witness []byte) error {
			page, next, err := ledger.ReadPage(before.RootBefore, *from, witness)
			leaves, from = append(leaves, page...), next
			return err
		})
		if cancel(); err != nil {
			return ledger.Tree{}, err
		}
	}
	state, err := ledger.Tree{}.With(leaves)
	if err == nil && state.Root() != before.RootBefore {
		err = errors.New("the header's state root is not that of a well-formed ledger")
	}
	return state, err
}
