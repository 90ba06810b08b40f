package follow

import (
	"context"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

// answerStep bounds how much of an answer is in memory at once.
const answerStep = 1 << 20

// Backend returns the chain as peers see it.
func (f *Follower) Backend() protocol.Backend { return backend{f} }

type backend struct{ *Follower }

func (b backend) Status(upTo, convicted uint64) protocol.Status {
	b.mu.Lock()
	status := protocol.Status{Head: b.head, Tail: b.tail}
	if b.proof != nil && (convicted == 0 || b.fraud.Height < convicted) {
		status.Proof = b.proof
	}
	executed := min(upTo, b.accepted())
	if b.Role == api.Full {
		status.Anchor = b.progress.Anchor
	}
	b.mu.Unlock()
	if status.Anchor > 0 && executed >= status.Anchor {
		if e, err := b.entry(executed); err == nil {
			status.Executed = &e.Header
		}
	}
	return status
}

func (b backend) Headers(from, to uint64) (headers []chain.Header) {
	for height, last := from, min(to, look(b.Follower, b.headHeight)); height <= last; height++ {
		if e, err := b.entry(height); err == nil {
			headers = append(headers, e.Header)
		}
	}
	return headers
}

func (b backend) Shown(headers []chain.Header) error {
	b.urged.Notify() // the light node has samples, so what was unavailable may not be now
	_, err := b.admit(slices.DeleteFunc(headers, b.stores), 0)
	return err
}

func (b backend) Chunks(ctx context.Context, _ peer.ID, request das.Request, send func(das.Piece) error) error {
	e, err := b.entry(request.Header.Height)
	if err != nil || e.Header.Commitment != request.Header.Commitment || e.Header.Size != request.Header.Size || !e.HasData() {
		return nil
	}
	var piece das.Piece
	if request.Commitments {
		piece.Commitments, _ = b.DB.Commitments(e) // what is damaged is left out
	}
	indices := request.Indices
	if request.Any > 0 {
		indices = spare(e, request)
	}
	for run := range slices.Chunk(indices, max(1, answerStep/e.Header.Shape().ChunkSize())) {
		piece.Chunks, _ = b.DB.Chunks(ctx, e, run)
		if err := send(piece); err != nil {
			return err
		}
		piece = das.Piece{}
	}
	return send(piece) // the commitments, if no chunk was asked for
}

// spare returns what a request for any chunks gets.
func spare(e chaindb.Entry, request das.Request) []int {
	held := slices.Clone(e.Held)
	if e.Whole {
		held = convert.Count(e.Header.Shape().Columns)
	}
	held = slices.DeleteFunc(held, func(index int) bool {
		_, has := slices.BinarySearch(request.Indices, index)
		return has
	})
	return held[:min(len(held), request.Any)]
}
