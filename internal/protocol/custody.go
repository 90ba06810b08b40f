package protocol

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
)

// custodyBatch bounds what one stream holds in memory unchecked.
const custodyBatch = 12 << 20

func (s server) custody(_ context.Context, stream *p2p.Stream) error {
	var offer wire.Offer
	if err := stream.Receive(&offer, indexMessage); err != nil {
		return err
	}
	backend, header, err := s.custodyOf(offer.Header)
	var wanted, refused []int
	if err == nil {
		wanted, refused, err = backend.Consider(header, indexSet(offer.Indices))
	}
	if errors.Is(err, p2p.ErrMalformed) {
		return err
	} else if err != nil {
		return stream.Send(&wire.Wanted{Refusal: refusal(err)})
	}
	err = stream.Send(&wire.Wanted{Indices: convert.Ints[uint32](wanted), RefusedGroups: convert.Ints[uint32](refused)})
	if err != nil || len(wanted) == 0 {
		return err
	}
	if err = keep(stream, backend, header, wanted); errors.Is(err, p2p.ErrMalformed) {
		return err
	}
	return stream.Send(&wire.Receipt{Refusal: refusal(err)})
}

// custodyOf returns the backend that a header's chunks are offered to.
func (s server) custodyOf(encoded []byte) (Backend, chain.Header, error) {
	header, err := chain.ParseHeader(encoded)
	switch {
	case err != nil && !errors.Is(err, chain.ErrUnsupported):
		err = Lie(err)
	case err == nil && s[header.Chain] == nil:
		err = Refusal("it does not follow this chain")
	}
	return s[header.Chain], header, err
}

// refusal tells a peer why, in few words and with nothing of the local disk.
func refusal(err error) string {
	if err == nil {
		return ""
	}
	if public, ok := errors.AsType[Refusal](err); ok {
		return string(public)
	}
	return "it cannot store them"
}

// Refusal is a [Backend]'s reason that a peer may be told.
type Refusal string

func (r Refusal) Error() string { return string(r) }

func keep(stream *p2p.Stream, backend Backend, header chain.Header, wanted []int) error {
	expected := expect(das.Request{Header: header, Commitments: true, Indices: wanted})
	var batch das.Piece
	err := expected.receive(stream, func(piece das.Piece) (err error) {
		if len(piece.Commitments) > 0 {
			batch.Commitments = piece.Commitments
		}
		batch.Chunks = append(batch.Chunks, piece.Chunks...)
		if expected.met() || len(batch.Chunks)*header.Shape().ChunkSize() >= custodyBatch {
			err, batch.Chunks = backend.Keep(header, batch.Commitments, batch.Chunks), nil
		}
		return err
	})
	if err == nil && !expected.met() {
		return io.ErrUnexpectedEOF
	}
	return err
}

// Place implements [das.Network].
func (c Client) Place(ctx context.Context, to das.Peer, block *chain.Block, chunks []savid.Chunk) (refused []int, err error) {
	var wanted wire.Wanted
	var receipt wire.Receipt
	err = c.call(ctx, to, Custody, func(s *p2p.Stream) error {
		offered := convert.Each(chunks, func(chunk savid.Chunk) uint32 { return uint32(chunk.Index) })
		if err := s.Send(&wire.Offer{Header: block.Header.Bytes(), Indices: offered}); err != nil {
			return err
		}
		if err := s.Receive(&wanted, indexMessage); err != nil || len(wanted.Indices) == 0 {
			return err
		}
		flow.Greeted(ctx)
		indices := indexSet(wanted.Indices)
		toSend := slices.DeleteFunc(slices.Clone(chunks), func(chunk savid.Chunk) bool {
			_, found := slices.BinarySearch(indices, chunk.Index)
			return !found
		})
		if len(toSend) != len(indices) {
			return lief("it wants chunks that were not offered")
		}
		if err := sendPiece(s, das.Piece{Commitments: block.Commitments.Bytes(), Chunks: toSend}); err != nil {
			return err
		}
		return s.Receive(&receipt, smallMessage)
	})
	if reason := wanted.Refusal + receipt.Refusal; err == nil && reason != "" {
		err = fmt.Errorf("the custodian refused: %.200q", reason)
	}
	return indexSet(wanted.RefusedGroups), err
}
