package flow

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// The window has room for at least this many transfers.
	portions = 4
	// A link counts as limiting once transfers have had to wait for it for crowdedFor,
	// with no break longer than crowdedBreak.
	crowdedFor   = 5 * time.Second
	crowdedBreak = 5 * time.Second
	// If streams wait for firstWidening and none starts or ends well, the link lets
	// one more run. That is a widening. Each further one takes four times as long.
	firstWidening = 4 * time.Second
)

// Link is one direction of the machine's link. It is safe for concurrent use,
// and needs no closing.
type Link struct {
	mu      sync.Mutex
	history history
	waiting []*Transfer // first come, first served
	running []*Transfer // oldest first
	hearsay []acknowledgement
	review  *time.Timer // set while anything runs

	// busy adds up the time in which bytes were moving at about the link's rate. It
	// covers the time up to busyUntil.
	busy      time.Duration
	busyUntil time.Time

	// If all running streams have slow peers, the link itself looks slow. Only
	// starting another stream shows the difference, and widenings counts those.
	widenings int
	lastStart time.Time

	crowdedSince, lastCrowded time.Time
}

// NewLink returns a link whose window is firstWindow bytes until it has learned its
// throughput. The window never falls below half of that.
func NewLink(firstWindow int) *Link { return &Link{history: history{firstWindow: firstWindow}} }

// Links are both directions of the machine's link.
type Links struct{ Down, Up *Link }

// ForStreams returns links that let only a few streams run until they have learned
// their throughput.
func ForStreams() Links {
	return Links{NewLink(portions * streamClaim), NewLink(portions * streamClaim)}
}

// Window returns how many bytes may be in flight.
func (l *Link) Window() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.history.window()
}

// Portion returns the size into which a caller should cut its work, if it can. A
// hedge then repeats only a small transfer.
func (l *Link) Portion() int { return l.Window() / portions }

// State returns the throughput in bytes a second, which is 0 while it is unknown,
// and whether the link is what holds transfers up.
func (l *Link) State() (rate int64, limiting bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return int64(l.history.rate), time.Since(l.lastCrowded) < crowdedBreak && l.lastCrowded.Sub(l.crowdedSince) >= crowdedFor
}

// Busy adds up the time for which bytes have been moving at about the link's rate.
func (l *Link) Busy() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.busy
}

// Queue returns a transfer that waits for room. The caller must end it. While the
// transfer waits for the link, the checked bytes of other transfers put off the
// deadlines of ctx.
func (l *Link) Queue(ctx context.Context, spec Spec) *Transfer {
	t := newTransfer(l, spec, deadlineOf(ctx))
	l.mu.Lock()
	defer l.mu.Unlock()
	if spec.Urgent {
		l.start(t)
	} else {
		l.waiting = append(l.waiting, t)
		l.admit()
	}
	return t
}

// admit starts the waiting transfers that fit. The caller holds mu, here and in the
// methods below.
func (l *Link) admit() {
	if len(l.waiting) == 0 {
		return
	}
	window, now := l.history.window(), time.Now()
	if l.waiting[0].spec.Stream && len(l.running) > 0 && now.Sub(l.lastStart) > firstWidening<<(2*l.widenings) {
		l.widenings++
	}
	room := window + l.widenings*min(window/portions, streamClaim)
	for _, t := range l.running {
		if t.standing == prompt && !t.racing(now) {
			room -= t.claim(window)
		}
	}
	for len(l.waiting) > 0 {
		t := l.waiting[0]
		if room -= t.claim(window); room < 0 {
			return
		}
		l.waiting = slices.Delete(l.waiting, 0, 1)
		l.start(t)
	}
}

func (l *Link) start(t *Transfer) {
	t.began, t.busyBefore = time.Now(), l.busy
	t.mark, l.lastStart = t.began, t.began
	l.running = append(l.running, t)
	close(t.ready)
	if l.review == nil {
		l.review = time.AfterFunc(reviewInterval, l.reviewAll)
	}
}

func (l *Link) remove(t *Transfer) {
	same := func(other *Transfer) bool { return other == t }
	l.waiting, l.running = slices.DeleteFunc(l.waiting, same), slices.DeleteFunc(l.running, same)
	l.admit()
	if len(l.running) == 0 && l.review != nil && l.review.Stop() {
		l.review = nil
	}
}

// carried counts the link as busy for bytes that have moved since a time. It counts
// only time that has already passed, so a burst of bytes cannot excuse a later
// delay.
func (l *Link) carried(bytes int, since time.Time) {
	from := later(l.busyUntil, since)
	spent := min(timeFor(bytes, max(l.history.rate/2, SlowestRate)), time.Since(from))
	l.busy, l.busyUntil = l.busy+spent, from.Add(spent)
}

// learn takes in a transfer that has ended well.
func (l *Link) learn(r record) {
	l.history.add(r)
	l.widenings = 0
	heldUp := l.waiting
	if r.took() > l.history.horizon() && !r.overtaken { // the link is full, so it holds up the running transfers too
		heldUp = slices.Concat(l.waiting, l.running)
	}
	var credited []*Deadline
	for _, t := range heldUp {
		if t.deadline != nil && t.standing != overtaken && !slices.Contains(credited, t.deadline) {
			credited = append(credited, t.deadline)
			t.deadline.credit(r.bytes)
		}
	}
	if l.admit(); len(l.waiting) > 0 && l.history.rate >= SlowestRate {
		if time.Since(l.lastCrowded) > crowdedBreak+r.took() {
			l.crowdedSince = time.Now()
		}
		l.lastCrowded = time.Now()
	}
}
