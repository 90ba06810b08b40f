package committee

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

// A request asks one member for its part.
type request struct {
	member, attempt int
	repeated        bool // its member has been asked before
	paid            int  // the most bytes that it sent then

	transfer *flow.Transfer
	cancel   context.CancelFunc
	wave     int  // the sweep's wave when the request began
	extra    bool // enough others were running when it began
	// lastSign is when the member last showed progress: it sent its shape, which is its
	// greeting, or another readStep of bytes.
	lastSign atomic.Pointer[time.Time]

	// rivals is set only for a trial. It has the other requests that were running when the
	// trial began, and the bytes that each had received by then.
	rivals map[*request]int
	// excuse is set once a trial has done no better than this request.
	excuse *excuse
}

func (r *request) greeted() bool { return r.lastSign.Load() != nil }

func (r *request) lags() bool { return isClosed(r.transfer.Late()) && !r.excused() }

func (r *request) arrived() int {
	bytes, _ := r.transfer.Progress()
	return bytes
}

func (r *request) noteBytes(bytes int) {
	if !r.greeted() || r.arrived()%readStep+bytes >= readStep {
		r.lastSign.Store(new(time.Now()))
	}
	r.transfer.Moved(bytes)
}

// An answer is how a request has ended. Nothing in it is checked.
type answer struct {
	*request
	shape   savid.Shape
	content []byte
	took    time.Duration
	ended   time.Time
	err     error
}

// keep reads the content. An extra answer gets memory only as its bytes arrive.
func (a *answer) keep(body io.Reader, size int) error {
	if !a.extra {
		a.content = make([]byte, 0, size)
	}
	for len(a.content) < size {
		have, step := len(a.content), min(size-len(a.content), readStep)
		a.content = slices.Grow(a.content, step)[:have+step]
		if _, err := io.ReadFull(body, a.content[have:]); err != nil {
			return err
		}
	}
	return nil
}
