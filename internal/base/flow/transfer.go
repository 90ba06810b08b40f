package flow

import (
	"cmp"
	"context"
	"time"
)

const (
	defaultPatience = 750 * time.Millisecond
	// leastClaim stands for what even an empty transfer costs.
	leastClaim = 1 << 10
	// A stream claims streamClaim bytes of the window. A stream is racing while it
	// moves each racingStep bytes within racingTime. The link then has room for more,
	// so a racing stream claims nothing.
	streamClaim = 32 << 10
	racingStep  = 1 << 20
	racingTime  = 4 * time.Second
)

// Spec describes a transfer.
type Spec struct {
	// Size is the most bytes that it will move.
	Size int
	// Step is the most that may move between two calls of [Transfer.Moved]. Zero
	// means the whole size.
	Step int
	// Greets says that the peer answers before the bytes move. The caller then reports
	// that answer with [Greeted] or [Transfer.Moved].
	Greets bool
	// Stream is for work that cannot be cut into portions. It shares the link with
	// other streams for as long as each gets a useful rate.
	Stream bool
	// Urgent makes it start at once, whether there is room or not.
	Urgent bool
	// Patience is the least time after which it is late; by default 750 ms.
	Patience time.Duration
}

// Transfer is one exchange with one peer. It is safe for concurrent use.
type Transfer struct {
	spec                         Spec
	link                         *Link
	deadline                     *Deadline
	ready, late, passed, stalled chan struct{}

	// The link's mutex guards the rest.
	began, ended time.Time
	busyBefore   time.Duration // the link's, when it began
	greeted      bool
	moved        int
	standing     standing
	givenUp      bool
	mark         time.Time // when moved last passed a multiple of racingStep
	raced        bool      // the step before the mark was quick
}

func newTransfer(l *Link, spec Spec, deadline *Deadline) *Transfer {
	spec.Step, spec.Patience = cmp.Or(spec.Step, spec.Size), cmp.Or(spec.Patience, defaultPatience)
	return &Transfer{
		spec: spec, link: l, deadline: deadline, greeted: !spec.Greets,
		ready: make(chan struct{}), late: make(chan struct{}), passed: make(chan struct{}), stalled: make(chan struct{}),
	}
}

// Ready is closed when the transfer may start.
func (t *Transfer) Ready() <-chan struct{} { return t.ready }

// Wait returns when the transfer may start, or fails when ctx ends.
func (t *Transfer) Wait(ctx context.Context) error {
	select {
	case <-t.ready:
	case <-ctx.Done():
	}
	return ctx.Err()
}

// Late is closed when another peer should be asked as well. The transfer may go
// on, and no longer takes room from others.
func (t *Transfer) Late() <-chan struct{} { return t.late }

// Stalled is closed when a late transfer is not worth waiting for any more.
func (t *Transfer) Stalled() <-chan struct{} { return t.stalled }

// Overtaken reports whether the transfer is late through its peer's fault: most
// others have ended well in the meantime.
func (t *Transfer) Overtaken() bool {
	t.link.mu.Lock()
	defer t.link.mu.Unlock()
	return t.standing == overtaken
}

// Hopeless waits until the transfer is late, and a slow link is no excuse. That is
// so if its peer has not answered at all, if it is overtaken, or if it has stalled.
// It returns false if stop is closed first.
func (t *Transfer) Hopeless(stop <-chan struct{}) bool {
	for late := t.late; ; late = nil {
		select {
		case <-stop:
			return false
		case <-t.passed:
			return true
		case <-t.stalled:
			return true
		case <-late:
		}
		t.link.mu.Lock()
		greeted := t.greeted
		t.link.mu.Unlock()
		if !greeted {
			return true
		}
	}
}

// Moved notes bytes that have been sent, or have arrived and are not yet checked.
func (t *Transfer) Moved(bytes int) {
	l := t.link
	l.mu.Lock()
	defer l.mu.Unlock()
	before := t.moved
	t.greeted, t.moved = true, min(before+bytes, t.spec.Size)
	l.carried(t.moved-before, t.began)
	if t.spec.Stream && t.moved/racingStep > before/racingStep {
		t.raced, t.mark = time.Since(t.mark) < racingTime, time.Now()
		l.admit()
	}
}

// Progress returns the bytes that have moved, and for how long the transfer has run.
func (t *Transfer) Progress() (bytes int, age time.Duration) {
	t.link.mu.Lock()
	defer t.link.mu.Unlock()
	return t.moved, time.Since(t.began)
}

// End frees the transfer's room, or its place in the queue. Only the first call counts.
func (t *Transfer) End() {
	t.link.mu.Lock()
	defer t.link.mu.Unlock()
	t.end()
}

func (t *Transfer) end() {
	if t.ended.IsZero() {
		t.ended = time.Now()
		t.link.remove(t)
	}
}

// Confirm ends the transfer, and tells the link that all it brought has been checked
// and is good. The link learns from the time that these bytes took.
func (t *Transfer) Confirm(bytes int) {
	t.link.mu.Lock()
	defer t.link.mu.Unlock()
	t.end()
	t.link.learn(t.record(bytes))
}

func (t *Transfer) record(bytes int) record {
	return record{began: t.began, ended: t.ended, bytes: bytes, overtaken: t.standing == overtaken}
}

// claim returns how much of a window the transfer takes.
func (t *Transfer) claim(window int) int {
	most := window / portions
	if t.spec.Stream {
		most = min(most, streamClaim)
	}
	return min(max(t.spec.Size, leastClaim), most)
}

func (t *Transfer) racing(now time.Time) bool { return t.raced && now.Sub(t.mark) < racingTime }

// unseen returns how many of the transfer's bytes may be on the link, but not yet
// reported to [Transfer.Moved].
func (t *Transfer) unseen() int {
	if !t.greeted {
		return 0
	}
	return min(t.spec.Step, t.spec.Size-t.moved)
}

type transferKey struct{}

// Context returns a context through which [Greeted] reaches the transfer.
func (t *Transfer) Context(ctx context.Context) context.Context {
	return context.WithValue(ctx, transferKey{}, t)
}

// Greeted tells the context's transfer, if any, that its peer has answered.
func Greeted(ctx context.Context) {
	if t, ok := ctx.Value(transferKey{}).(*Transfer); ok {
		t.Moved(0)
	}
}
