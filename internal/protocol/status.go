package protocol

import (
	"context"
	"errors"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/convert"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
)

// ErrNotFollowed says that a peer's network file does not list the chain.
const ErrNotFollowed Refusal = "the peer does not follow this chain"

// Status is what a node says of a chain; wire.proto describes the fields.
type Status struct {
	Head     *chain.Header
	Tail     uint64
	Anchor   uint64
	Executed *chain.Header
	Proof    *fraudproof.Proof
}

func (s server) status(_ context.Context, stream *p2p.Stream) error {
	var request wire.StatusRequest
	if err := stream.Receive(&request, smallMessage); err != nil {
		return err
	}
	var answer wire.Status
	if backend := s.backend(request.Chain); backend != nil {
		status := backend.Status(request.UpTo, request.Convicted)
		answer.Follows, answer.Tail, answer.Anchor = true, status.Tail, status.Anchor
		answer.Head, answer.Executed = optionalBytes(status.Head), optionalBytes(status.Executed)
		if status.Proof != nil {
			answer.Proof = status.Proof.Bytes()
		}
	}
	return stream.Send(&answer)
}

func optionalBytes(header *chain.Header) []byte {
	if header == nil {
		return nil
	}
	return header.Bytes()
}

// Status asks a peer about a chain. It leaves out what is of a later version.
func (c Client) Status(ctx context.Context, to das.Peer, id chain.Hash, upTo, convicted uint64) (status Status, err error) {
	var answer wire.Status
	err = c.call(ctx, to, statusProtocol, func(s *p2p.Stream) (err error) {
		if err := s.Send(&wire.StatusRequest{Chain: id[:], UpTo: upTo, Convicted: convicted}); err != nil {
			return err
		}
		if err := s.Receive(&answer, fraudproof.MaxSize+smallMessage); err != nil {
			return err
		}
		status, err = parseStatus(&answer)
		return err
	})
	if err == nil && !answer.Follows {
		err = ErrNotFollowed
	}
	return status, err
}

func parseStatus(answer *wire.Status) (Status, error) {
	status := Status{Tail: answer.Tail, Anchor: answer.Anchor}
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

func (s server) headers(_ context.Context, stream *p2p.Stream) error {
	var request wire.HeadersRequest
	if err := stream.Receive(&request, smallMessage); err != nil {
		return err
	}
	if request.From > request.To || request.To > chain.MaxHeight || request.To-request.From >= MaxHeaders {
		return lief("a request for the headers from %d to %d", request.From, request.To)
	}
	var answer wire.Headers
	if backend := s.backend(request.Chain); backend != nil {
		answer.Headers = convert.Each(backend.Headers(request.From, request.To), chain.Header.Bytes)
	}
	return stream.Send(&answer)
}

// Headers asks a peer for at most [MaxHeaders], ends included. They come in
// ascending order, perhaps with gaps.
func (c Client) Headers(ctx context.Context, to das.Peer, id chain.Hash, first, last uint64) (headers []chain.Header, err error) {
	err = c.call(ctx, to, headersProtocol, func(s *p2p.Stream) (err error) {
		var answer wire.Headers
		if err := s.Send(&wire.HeadersRequest{Chain: id[:], From: first, To: last}); err != nil {
			return err
		}
		if err := s.Receive(&answer, MaxHeaders*smallMessage); err != nil {
			return err
		}
		headers, err = parseHeaders(&answer, first, last)
		return err
	})
	return headers, err
}

func parseHeaders(answer *wire.Headers, first, last uint64) (headers []chain.Header, err error) {
	for _, data := range answer.Headers {
		header, err := chain.ParseHeader(data)
		switch {
		case errors.Is(err, chain.ErrUnsupported):
			continue
		case err != nil:
			return nil, Lie(err)
		case header.Height < first || header.Height > last:
			return nil, lief("header %d is out of order or was not asked for", header.Height)
		}
		headers, first = append(headers, header), header.Height+1
	}
	return headers, nil
}
