package flow

import (
	"context"
	"sync"
	"time"
)

// Deadline is a time limit that moves on while bytes flow. Every [SlowestRate] bytes
// put it off by a second, but never to more than its lead from now. So it passes
// soon after the bytes stop, or slow to a trickle. It is safe for concurrent use.
type Deadline struct {
	lead  time.Duration
	outer *Deadline

	mu    sync.Mutex
	due   time.Time
	timer *time.Timer
}

type deadlineKey struct{}

// AfterFunc calls pass once the deadline has passed. If no bytes flow, that is after
// wait. Pass the returned context to [Credit] to put the deadline off.
func AfterFunc(ctx context.Context, wait, lead time.Duration, pass func()) (context.Context, *Deadline) {
	d := &Deadline{lead: lead, outer: deadlineOf(ctx), due: time.Now().Add(wait), timer: time.AfterFunc(wait, pass)}
	return d.Context(ctx), d
}

// Context returns a context through which [Credit] reaches the deadline.
func (d *Deadline) Context(ctx context.Context) context.Context {
	return context.WithValue(ctx, deadlineKey{}, d)
}

// WithTimeout is [context.WithTimeout] with a [Deadline]. If that passes, the
// context's cause is [context.DeadlineExceeded].
func WithTimeout(ctx context.Context, wait, lead time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	ctx, d := AfterFunc(ctx, wait, lead, func() { cancel(context.DeadlineExceeded) })
	return ctx, func() { d.Stop(); cancel(nil) }
}

// Stop reports whether it kept the deadline from passing.
func (d *Deadline) Stop() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.timer.Stop()
}

// Credit puts off the context's deadlines for bytes that have moved.
func Credit(ctx context.Context, bytes int) { deadlineOf(ctx).credit(bytes) }

func deadlineOf(ctx context.Context) *Deadline {
	d, _ := ctx.Value(deadlineKey{}).(*Deadline)
	return d
}

func (d *Deadline) credit(bytes int) {
	for ; d != nil; d = d.outer {
		d.mu.Lock()
		left := time.Until(d.due)
		if longer := min(left+timeFor(bytes, SlowestRate), d.lead); longer > left && d.timer.Stop() {
			d.due = time.Now().Add(longer)
			d.timer.Reset(longer)
		}
		d.mu.Unlock()
	}
}
