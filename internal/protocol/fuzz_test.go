package protocol

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
)

func piece(commitments []byte, indices ...int) *wire.Piece {
	message := &wire.Piece{Commitments: commitments}
	for _, index := range indices {
		message.Chunks = append(message.Chunks, &wire.Chunk{Index: uint32(index), Entries: fixed.chunks[0].Entries})
	}
	return message
}

func TestPiecesBeyondTheRequestAreLies(t *testing.T) {
	commitments, short := fixed.block.Commitments.Bytes(), piece(nil, 1)
	short.Chunks[0].Entries = short.Chunks[0].Entries[1:]
	listed, anyTwo := das.Request{Commitments: true, Indices: []int{1, 2}}, das.Request{Any: 2, Indices: []int{1}}
	for name, c := range map[string]struct {
		request das.Request
		pieces  []*wire.Piece // all but the last are fine
	}{
		"nothing":               {listed, []*wire.Piece{piece(nil)}},
		"another index":         {listed, []*wire.Piece{piece(commitments, 1), piece(nil, 3)}},
		"an index twice":        {listed, []*wire.Piece{piece(nil, 1), piece(nil, 1)}},
		"a short chunk":         {listed, []*wire.Piece{short}},
		"short commitments":     {listed, []*wire.Piece{piece(commitments[1:])}},
		"commitments twice":     {listed, []*wire.Piece{piece(commitments), piece(commitments)}},
		"commitments unasked":   {anyTwo, []*wire.Piece{piece(commitments, 0)}},
		"an index left out":     {anyTwo, []*wire.Piece{piece(nil, 1)}},
		"an index past the end": {anyTwo, []*wire.Piece{piece(nil, len(fixed.chunks))}},
		"too many":              {anyTwo, []*wire.Piece{piece(nil, 0, 2), piece(nil, 3)}},
	} {
		c.request.Header = fixed.block.Header
		expected := expect(c.request)
		for i, message := range c.pieces {
			if _, err := expected.accept(message); errors.Is(err, p2p.ErrMalformed) != (i == len(c.pieces)-1) {
				t.Errorf("%s: piece %d: %v", name, i, err)
			}
		}
	}
}

func FuzzPiece(f *testing.F) {
	f.Add(must(proto.Marshal(piece(fixed.block.Commitments.Bytes(), 1, 2))), uint8(0))
	f.Add(must(proto.Marshal(piece(nil, 3))), uint8(2))
	f.Fuzz(func(t *testing.T, data []byte, anyCount uint8) {
		var message wire.Piece
		request := das.Request{Header: fixed.block.Header, Commitments: true, Indices: []int{1, 2}, Any: int(anyCount)}
		if proto.Unmarshal(data, &message) != nil {
			return
		}
		accepted, _ := expect(request).accept(&message)
		for _, chunk := range accepted.Chunks {
			if slices.Contains(request.Indices, chunk.Index) != (anyCount == 0) || chunk.Index < 0 || chunk.Index >= len(fixed.chunks) ||
				len(chunk.Entries) != len(fixed.chunks[0].Entries) || len(accepted.Chunks) > max(2, request.Any) {
				t.Fatalf("accepted chunk %d among %d", chunk.Index, len(accepted.Chunks))
			}
		}
	})
}

func FuzzStatus(f *testing.F) {
	header := fixed.block.Header.Bytes()
	f.Add(must(proto.Marshal(&wire.Status{Follows: true, Head: header, Executed: header, Proof: fixed.proof.Bytes()})))
	f.Fuzz(func(t *testing.T, data []byte) {
		var message wire.Status
		if proto.Unmarshal(data, &message) != nil {
			return
		}
		status, _ := parseStatus(&message)
		if status.Head != nil && !bytes.Equal(status.Head.Bytes(), message.Head) || status.Proof != nil && !bytes.Equal(status.Proof.Bytes(), message.Proof) {
			t.Fatal("what was accepted does not encode back to itself")
		}
	})
}

func FuzzHeaders(f *testing.F) {
	header := fixed.block.Header.Bytes()
	f.Add(must(proto.Marshal(&wire.Headers{Headers: [][]byte{header, header}})))
	f.Add(must(proto.Marshal(&wire.Headers{Headers: [][]byte{header}})))
	f.Fuzz(func(t *testing.T, data []byte) {
		var message wire.Headers
		if proto.Unmarshal(data, &message) != nil {
			return
		}
		headers, _ := parseHeaders(message.Headers, 1, 4)
		previous := chain.Header{}
		for _, header := range headers {
			if header.Height <= previous.Height || header.Height > 4 {
				t.Fatalf("accepted header %d after %d", header.Height, previous.Height)
			}
			previous = header
		}
	})
}
