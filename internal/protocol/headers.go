package protocol

import (
	"context"
	"errors"
	"io"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
)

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
		headers, err = parseHeaders(answer.Headers, first, last)
		return err
	})
	return headers, err
}

func parseHeaders(encoded [][]byte, first, last uint64) (headers []chain.Header, err error) {
	for _, data := range encoded {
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

// ErrNotTaken says that a node did not store headers that it was shown, although
// they were valid.
var ErrNotTaken = errors.New("the node has not stored the headers")

func (s server) shown(_ context.Context, stream *p2p.Stream) error {
	var shown wire.Shown
	if err := stream.Receive(&shown, shownMessage); err != nil {
		return err
	}
	headers, err := parseHeaders(shown.Headers, 1, chain.MaxHeight)
	if backend := s.backend(shown.Chain); err == nil && backend != nil {
		if err = backend.Shown(headers); err != nil && !errors.Is(err, ErrNotTaken) {
			return Lie(err)
		}
	}
	return err
}

// Show gives a full node at most [MaxHeaders], in ascending order, and returns
// once it has taken them in.
func (c Client) Show(ctx context.Context, to das.Peer, id chain.Hash, headers []chain.Header) error {
	return c.call(ctx, to, Full, func(s *p2p.Stream) error {
		if err := s.Send(&wire.Shown{Chain: id[:], Headers: convert.Each(headers, chain.Header.Bytes)}); err != nil {
			return err
		}
		if err := s.Receive(new(wire.Shown), smallMessage); !errors.Is(err, io.EOF) {
			return err
		}
		return nil
	})
}
