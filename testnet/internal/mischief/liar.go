package mischief

import (
	"context"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
)

// Liar is how a node deceives those who ask it.
type Liar int

const (
	// WrongChunks changes a bit of every chunk.
	WrongChunks Liar = iota
	// WrongCommitments changes a bit of the column commitments, and sends them unasked.
	WrongCommitments
	// Silent takes requests for chunks and never answers.
	Silent
	// NoHeaders shows its head and then gives no header below it.
	NoHeaders
	// FalseHead claims a head that the producer never signed.
	FalseHead
	// Whitewash hides its fraud proof, and claims to have executed every header.
	Whitewash
)

// Hooks returns what makes a node lie in this way.
func (l Liar) Hooks() seam.Hooks {
	return seam.Hooks{Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend { return lyingBackend{honest, l} }}
}

type lyingBackend struct {
	protocol.Backend
	lie Liar
}

func flipLast(data []byte) []byte {
	if data = slices.Clone(data); len(data) > 0 {
		data[len(data)-1] ^= 1
	}
	return data
}

func (b lyingBackend) Chunks(ctx context.Context, asker peer.ID, request das.Request, send func(das.Piece) error) error {
	if b.lie == Silent {
		<-ctx.Done()
		return ctx.Err()
	}
	request.Commitments = request.Commitments || b.lie == WrongCommitments
	return b.Backend.Chunks(ctx, asker, request, func(piece das.Piece) error {
		if b.lie == WrongCommitments {
			piece.Commitments = flipLast(piece.Commitments)
		}
		for i := 0; b.lie == WrongChunks && i < len(piece.Chunks); i++ {
			piece.Chunks[i].Entries = flipLast(piece.Chunks[i].Entries)
		}
		return send(piece)
	})
}

func (b lyingBackend) Headers(from, to uint64) []chain.Header {
	if b.lie == NoHeaders {
		return nil
	}
	return b.Backend.Headers(from, to)
}

func (b lyingBackend) Status(upTo, convicted uint64) protocol.Status {
	status := b.Backend.Status(upTo, convicted)
	switch {
	case b.lie == FalseHead && status.Head != nil:
		status.Head = new(*status.Head)
		status.Head.Height += 1_000_000
	case b.lie == Whitewash:
		status.Proof, status.Anchor = nil, 1
		if headers := b.Backend.Headers(upTo, upTo); len(headers) > 0 {
			status.Executed = &headers[0]
		}
	}
	return status
}

// ForgedLedger returns what makes a node answer from this ledger at every height.
func ForgedLedger(forged ledger.Tree) seam.Hooks {
	return seam.Hooks{Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend { return forger{honest, forged} }}
}

type forger struct {
	protocol.Backend
	forged ledger.Tree
}

func (f forger) Ledger(context.Context, uint64) (ledger.Tree, error) { return f.forged, nil }
