// Package serve answers peers' questions about one chain. Start at [Backend].
package serve

import (
	"context"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/acquire"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/savid"
)

// answerStep bounds how much of an answer is in memory at once.
const answerStep = 1 << 20

// Backend is a chain as peers see it. It implements [protocol.Backend].
type Backend struct {
	Records  *records.Chain
	Inbox    *headers.Inbox
	Judge    *judge.Judge
	Acquirer *acquire.Acquirer
	// These are nil on a node that does not speak their protocols.
	States
	Custodian
}

// States gives the ledger before a block.
type States interface {
	Ledger(ctx context.Context, height uint64) (ledger.Tree, error)
}

// Custodian takes chunks into custody.
type Custodian interface {
	Consider(header chain.Header, offered []int) (wanted, refusedGroups []int, err error)
	Keep(header chain.Header, commitments []byte, chunks []savid.Chunk) error
	Await(ctx context.Context, height uint64, indices []int)
	protocol.Collector
}

// Status implements [protocol.Backend].
func (b *Backend) Status(upTo, convicted uint64) protocol.Status {
	// Busy is read before the accepted height. Otherwise a node that finishes a block
	// in between would seem to be both idle and behind.
	busy := b.Judge.Rules.Role == verdict.Full && b.Judge.Busy()
	// The anchor is read after the accepted height. If the node skips in between,
	// it then does not vouch for what it skipped.
	executed := min(upTo, b.Records.Accepted())
	progress := b.Records.Progress()
	status := protocol.Status{Head: b.Records.Head(), Tail: b.Judge.Offer(), Clock: b.Records.Now().Wall}
	if proof, fraud := b.Records.Proof(); proof != nil && (convicted == 0 || fraud.Height < convicted) {
		status.Proof = proof
	}
	if b.Judge.Rules.Archive {
		status.Oldest = progress.Floor
	}
	if b.Judge.Rules.Role == verdict.Full {
		status.Anchor, status.Busy = progress.Anchor, busy
	}
	if status.Anchor > 0 && executed >= status.Anchor {
		if e, err := b.Records.Entry(executed); err == nil {
			status.Executed = &e.Header
		}
	}
	return status
}

// Headers implements [protocol.Backend].
func (b *Backend) Headers(from, to uint64) []chain.Header { return b.Records.Headers(from, to) }

// Shown implements [protocol.Backend].
func (b *Backend) Shown(shown []chain.Header) error {
	b.Acquirer.Urge() // the light node has samples, so what was unavailable may not be now
	return b.Inbox.Shown(shown)
}

// Chunks implements [protocol.Backend].
func (b *Backend) Chunks(ctx context.Context, _ peer.ID, request das.Request, send func(das.Piece) error) error {
	if b.Custodian != nil && request.Any == 0 {
		b.Await(ctx, request.Header.Height, request.Indices)
	}
	e, err := b.Records.Entry(request.Header.Height)
	if err != nil || e.Header.Commitment != request.Header.Commitment || e.Header.Size != request.Header.Size || !e.HasData() {
		return nil
	}
	var piece das.Piece
	if request.Commitments {
		piece.Commitments, _ = b.Records.DB.Commitments(e) // what is damaged is left out
	}
	indices := request.Indices
	if request.Any > 0 {
		indices = spare(e, request)
	}
	for run := range slices.Chunk(indices, max(1, answerStep/e.Header.Shape().ChunkSize())) {
		piece.Chunks, _ = b.Records.DB.Chunks(ctx, e, run)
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
