package protocol

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
)

func (s server) chunks(ctx context.Context, stream *p2p.Stream) error {
	var request wire.ChunksRequest
	if err := stream.Receive(&request, indexMessage); err != nil {
		return err
	}
	backend := s.backend(request.Chain)
	if backend == nil {
		return nil
	}
	if len(request.Commitment) != len(savid.Commitment{}) {
		return lief("a request for chunks without a commitment")
	}
	return backend.Chunks(ctx, stream.Peer(), das.Request{
		Header:      chain.Header{Chain: chain.Hash(request.Chain), Height: request.Height, Size: request.Size, Commitment: savid.Commitment(request.Commitment)},
		Commitments: request.Commitments, Indices: indexSet(request.Indices), Any: int(request.Any),
	}, func(piece das.Piece) error { return sendPiece(stream, piece) })
}

// indexSet returns the distinct indices in ascending order.
func indexSet(indices []uint32) []int {
	return slices.Compact(slices.Sorted(slices.Values(convert.Ints[int](indices))))
}

// sendPiece sends as many messages as it takes, and none for an empty piece.
func sendPiece(stream *p2p.Stream, piece das.Piece) error {
	message, size := &wire.Piece{Commitments: piece.Commitments}, len(piece.Commitments)
	for _, chunk := range piece.Chunks {
		if size >= pieceTarget {
			if err := stream.Send(message); err != nil {
				return err
			}
			message, size = new(wire.Piece), 0
		}
		message.Chunks = append(message.Chunks, &wire.Chunk{Index: uint32(chunk.Index), Entries: chunk.Entries})
		size += len(chunk.Entries) + 16
	}
	if size == 0 {
		return nil
	}
	return stream.Send(message)
}

// expectation is what may still arrive on a stream of pieces.
type expectation struct {
	shape       savid.Shape
	chunks      int // in the block
	commitments bool
	room        int
	allowed     func(index int) bool
	seen        map[int]bool
}

func expect(request das.Request) *expectation {
	listed := map[int]bool{}
	for _, index := range request.Indices {
		listed[index] = true
	}
	e := &expectation{
		shape: request.Header.Shape(), chunks: request.Header.Chunks(), commitments: request.Commitments, room: len(listed),
		allowed: func(index int) bool { return listed[index] == (request.Any == 0) }, seen: map[int]bool{},
	}
	if request.Any > 0 {
		e.room = request.Any
	}
	return e
}

func (e *expectation) met() bool { return e.room == 0 && !e.commitments }

func (e *expectation) accept(message *wire.Piece) (das.Piece, error) {
	piece := das.Piece{Commitments: message.Commitments}
	if size := len(piece.Commitments); size > 0 && (!e.commitments || size != e.shape.CommitmentsSize()) {
		return das.Piece{}, lief("commitments that were not asked for or have the wrong length")
	} else if size == 0 && len(message.Chunks) == 0 {
		return das.Piece{}, lief("an empty piece")
	}
	e.commitments = false // they come first or not at all
	for _, chunk := range message.Chunks {
		index := int(chunk.Index)
		if e.room == 0 || index >= e.chunks || e.seen[index] || !e.allowed(index) || len(chunk.Entries) != e.shape.ChunkSize() {
			return das.Piece{}, lief("chunk %d was not asked for or has the wrong length", index)
		}
		e.seen[index] = true
		e.room--
		piece.Chunks = append(piece.Chunks, savid.Chunk{Index: index, Entries: chunk.Entries})
	}
	return piece, nil
}

// receive passes on pieces until the expectation is met or the peer is done.
func (e *expectation) receive(stream *p2p.Stream, take func(das.Piece) error) error {
	for !e.met() {
		var message wire.Piece
		if err := stream.Receive(&message, pieceMessage); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		piece, err := e.accept(&message)
		if err == nil {
			err = take(piece)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Fetch implements [das.Network].
func (c Client) Fetch(ctx context.Context, to das.Peer, request das.Request, receive func(das.Piece)) (bytes int64, err error) {
	err = c.call(ctx, to, chunksProtocol, func(s *p2p.Stream) error {
		defer func() { bytes = s.Received() }()
		header := request.Header
		if err := s.Send(&wire.ChunksRequest{
			Chain: header.Chain[:], Height: header.Height, Size: header.Size, Commitment: header.Commitment[:],
			Commitments: request.Commitments, Indices: convert.Ints[uint32](request.Indices), Any: uint32(request.Any),
		}); err != nil {
			return err
		}
		return expect(request).receive(s, func(piece das.Piece) error { receive(piece); return nil })
	})
	return bytes, err
}
