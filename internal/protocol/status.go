package protocol

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
)

// Status is what a node says of a chain; wire.proto describes the fields.
type Status struct {
	Foreign  bool // the peer does not follow the chain
	Head     *chain.Header
	Tail     uint64
	Anchor   uint64
	Executed *chain.Header
	Proof    *fraudproof.Proof
	Oldest   uint64
	Clock    time.Time // zero if the peer does not tell
	// Convicted is the height of a fraud proof that the peer left out of its answer to
	// [Client.BriefStatus].
	Convicted uint64
	Busy      bool
}

// briefProof is the longest proof that a brief status carries. A producer can make a
// proof so long that it would not cross a slow link in time. The honest node that
// sends it would then seem silent.
const briefProof = 8 << 10

func (s server) status(_ context.Context, stream *p2p.Stream) error {
	var request wire.StatusRequest
	if err := stream.Receive(&request, smallMessage); err != nil {
		return err
	}
	return stream.Send(s.answer(&request))
}

func (s server) answer(request *wire.StatusRequest) *wire.Status {
	var answer wire.Status
	if backend := s.backend(request.Chain); backend != nil {
		status := backend.Status(request.UpTo, request.Convicted)
		answer.Follows, answer.Tail, answer.Anchor = true, status.Tail, status.Anchor
		answer.Head, answer.Executed = optionalBytes(status.Head), optionalBytes(status.Executed)
		if answer.Oldest = status.Oldest; !status.Clock.IsZero() {
			answer.Clock = status.Clock.UnixMilli()
		}
		if status.Proof != nil {
			answer.Proof = status.Proof.Bytes()
		}
		if answer.Busy = status.Busy; request.Brief && len(answer.Proof) > briefProof {
			answer.Proof, answer.Convicted = nil, status.Proof.Header().Height
		}
	}
	return &answer
}

func optionalBytes(header *chain.Header) []byte {
	if header == nil {
		return nil
	}
	return header.Bytes()
}

// Status asks a peer about a chain. It leaves out what is of a later version.
func (c Client) Status(ctx context.Context, to das.Peer, id chain.Hash, upTo, convicted uint64) (Status, error) {
	return c.askAlone(ctx, to, &wire.StatusRequest{Chain: id[:], UpTo: upTo, Convicted: convicted})
}

// BriefStatus is like Status, but the peer leaves out a long proof and tells only
// its height. The question may share a stream with those about the node's other
// chains.
func (c Client) BriefStatus(ctx context.Context, to das.Peer, id chain.Hash, upTo, convicted uint64) (Status, error) {
	request := &wire.StatusRequest{Chain: id[:], UpTo: upTo, Convicted: convicted, Brief: true}
	if c.Polls != nil {
		return c.Polls.ask(ctx, c, to, request)
	}
	return c.askAlone(ctx, to, request)
}

func (c Client) askAlone(ctx context.Context, to das.Peer, request *wire.StatusRequest) (status Status, err error) {
	var answer wire.Status
	err = c.call(ctx, to, statusProtocol, func(s *p2p.Stream) (err error) {
		if err := s.Send(request); err != nil {
			return err
		}
		if err := s.Receive(&answer, statusMessage); err != nil {
			return err
		}
		status, err = parseStatus(&answer)
		return err
	})
	return status, err
}

func parseStatus(answer *wire.Status) (Status, error) {
	status := Status{Foreign: !answer.Follows, Tail: answer.Tail, Anchor: answer.Anchor, Oldest: answer.Oldest, Convicted: answer.Convicted, Busy: answer.Busy}
	if answer.Clock > 0 {
		status.Clock = time.UnixMilli(answer.Clock)
	}
	var failures [3]error
	status.Head, failures[0] = optionalHeader(answer.Head)
	status.Executed, failures[1] = optionalHeader(answer.Executed)
	if len(answer.Proof) > 0 {
		status.Proof, failures[2] = fraudproof.Parse(answer.Proof)
	}
	for _, err := range failures {
		if err != nil && !errors.Is(err, chain.ErrUnsupported) {
			return Status{}, Lie(err)
		}
	}
	return status, nil
}

func optionalHeader(data []byte) (*chain.Header, error) {
	if len(data) == 0 {
		return nil, nil
	}
	header, err := chain.ParseHeader(data)
	if err != nil {
		return nil, err
	}
	return &header, nil
}
