package acquire

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
)

// deadline says when a block counts as unavailable. While an attempt is under way,
// verified bytes put the deadline off. The block's own bytes count, and so do those
// of transfers that it has to wait for. One goroutine owns it.
type deadline struct {
	limit  time.Duration
	giveUp func()
	passed atomic.Bool

	began   time.Time
	flowing *flow.Deadline // nil until the first attempt
}

func newDeadline(limit time.Duration, giveUp func()) *deadline {
	d := &deadline{limit: limit}
	d.giveUp = sync.OnceFunc(func() { d.passed.Store(true); giveUp() })
	return d
}

// attempt returns the context for an attempt. The first attempt starts the clock, so
// a block that has only waited for room is not unavailable. The deadline does not
// cancel an attempt that is under way.
func (d *deadline) attempt(ctx context.Context) context.Context {
	if d.flowing == nil {
		d.began = time.Now()
		_, d.flowing = flow.AfterFunc(ctx, d.limit, d.limit, d.giveUp)
	}
	return d.flowing.Context(ctx)
}

// failed is called after an attempt that failed, and reports whether the block is
// now unavailable. An attempt that was not cut short has asked every peer. A busy
// link does not explain its failure, so the plain limit applies.
func (d *deadline) failed(cutShort bool) bool {
	last := d.passed.Load() || !cutShort && d.flowing != nil && time.Since(d.began) >= d.limit
	if last {
		d.giveUp()
	}
	return last
}

// stop ends the deadline. Once it returns, giveUp is not running and will not run.
func (d *deadline) stop() {
	if d.flowing != nil && !d.flowing.Stop() {
		d.giveUp()
	}
}
