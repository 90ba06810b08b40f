package das

import (
	"context"
	"sync"

	"github.com/colonnade-da/colonnade/internal/base/flow"
)

// pieceSize is about the most that a peer puts into one piece.
const pieceSize = 256 << 10

// A call is one request of a session.
type call struct {
	peer     Peer
	source   Source
	request  Request
	size     int // of a full answer
	transfer *flow.Transfer

	// The session's goroutine owns the rest.
	late, ended bool
	err         error
	chunks      int // that have arrived
	unchecked   int // how many of those are not checked yet
	goodBytes   int
}

// An event is a piece of a call's answer, the call turning late, or its end.
type event struct {
	*call
	piece       Piece
	late, ended bool
	err         error
}

// inbox queues the events of calls for their session. It never blocks a call: one
// that had to wait while the session checks chunks would look like a slow peer.
type inbox struct {
	mu     sync.Mutex
	events []event
	filled chan struct{}
}

func (in *inbox) put(e event) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.events = append(in.events, e)
	select {
	case in.filled <- struct{}{}:
	default:
	}
}

func (in *inbox) take() (events []event) {
	in.mu.Lock()
	defer in.mu.Unlock()
	events, in.events = in.events, nil
	return events
}

// run waits for room on the link, and makes the call. It returns the bytes that
// arrived.
func (c *call) run(ctx context.Context, network Network, in *inbox) (bytes int64) {
	defer c.transfer.End()
	if c.transfer.Wait(ctx) != nil {
		return 0
	}
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	ended := make(chan error, 1)
	go func() {
		var err error
		bytes, err = network.Fetch(ctx, c.peer, c.request, func(piece Piece) {
			c.transfer.Moved(len(piece.Commitments) + len(piece.Chunks)*c.request.Header.Shape().ChunkSize())
			in.put(event{call: c, piece: piece})
		})
		ended <- err
	}()
	for late, stalled := c.transfer.Late(), c.transfer.Stalled(); ; {
		select {
		case <-late:
			late = nil
			in.put(event{call: c, late: true})
		case <-stalled:
			stalled = nil
			giveUp()
		case err := <-ended:
			c.transfer.End()
			in.put(event{call: c, ended: true, err: err})
			return bytes
		}
	}
}
