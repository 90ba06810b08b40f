package acquire

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
)

// deadline says when a block's first try is over, and the block is unavailable.
// While an attempt is under way, checked bytes put that off: the block's own, and
// those that it queues behind. One goroutine owns it.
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

// attempt returns the context for an attempt. The first starts the clock, so a
// block that has only waited for room is not unavailable. An attempt that is still
// under way at the deadline goes on.
func (d *deadline) attempt(ctx context.Context) context.Context {
	if d.flowing == nil {
		d.began = time.Now()
		_, d.flowing = flow.AfterFunc(ctx, d.limit, d.limit, d.giveUp)
	}
	return d.flowing.Context(ctx)
}

// failed is called after an attempt, and reports whether it was the last. One that
// has run its course has asked everyone, so a busy link is no excuse for it.
func (d *deadline) failed(cutShort bool) bool {
	last := d.passed.Load() || !cutShort && d.flowing != nil && time.Since(d.began) >= d.limit
	if last {
		d.giveUp()
	}
	return last
}

// stop returns when giveUp is not running, and will not be.
func (d *deadline) stop() {
	if d.flowing != nil && !d.flowing.Stop() {
		d.giveUp()
	}
}
