package flow

import "time"

const (
	reviewInterval = 100 * time.Millisecond
	// mostUnseen bounds the extra time that a transfer gets for bytes that may still
	// be on the link. It applies while too few transfers have ended to compare it
	// with.
	mostUnseen = 4 * time.Second
	// The more transfers are doubted, the longer it takes to doubt another. The
	// allowed time grows by twice its length for each step of doubted bytes. A step is
	// an eighth of the bytes of all running transfers, and at least leastDoubt.
	doubtShare = 8
	leastDoubt = 32 << 10
	// A late transfer has stalled once it has run for stallTime plus a time for bytes.
	// That is the time that its own bytes, and up to stallQueue bytes that may be on
	// the link, take at [SlowestRate].
	stallTime  = 8 * time.Second
	stallQueue = 256 << 10
	// A transfer that has moved nothing for leastSilence is judged by those that began
	// with it or later, once leastPassers of them have ended well.
	leastSilence = 1500 * time.Millisecond
	leastPassers = 3
)

// standing is how a running transfer compares with the rest.
type standing int

const (
	prompt standing = iota
	// A doubted transfer is overdue, but so are most others, so the link may be at
	// fault. Hedging all of them would load the link further, so only a few are
	// doubted at a time. If the hedges end well, the link was not at fault. An
	// overtaken transfer is one that is overdue although others have ended well.
	doubted
	overtaken
)

// load sums up the running transfers.
type load struct {
	unseen          int // bytes that may be on the link
	claims, doubted int // the weights of all transfers, and of the doubted ones
	old             int // transfers past their patience that nobody has overtaken
}

func (l *Link) load(now time.Time) (sum load) {
	for _, t := range l.running {
		if t.standing == overtaken {
			continue
		}
		sum.unseen += t.unseen()
		if sum.claims += t.weight(); t.standing == doubted {
			sum.doubted += t.weight()
		}
		if now.Sub(t.began) > t.spec.Patience {
			sum.old++
		}
	}
	return sum
}

// weight returns how many bytes a needless hedge of the transfer would cost. A
// transfer whose peer has not even answered is not waiting for the link, so it
// weighs next to nothing.
func (t *Transfer) weight() int {
	if !t.greeted {
		return leastClaim
	}
	return t.claim(mostWindow)
}

func (l *Link) reviewAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	load := l.load(now)
	for _, t := range l.running {
		age := now.Sub(t.began)
		if age > t.spec.Patience && t.standing != overtaken {
			l.demote(t, l.judge(t, age, load), &load)
		}
		if t.standing == doubted {
			age = l.idle(t, age)
		}
		if t.standing != prompt && !t.givenUp && age > stallTime+timeFor(t.moved+min(load.unseen, stallQueue), SlowestRate) {
			t.givenUp = true
			close(t.stalled)
		}
	}
	l.weighHearsay()
	l.admit()
	if len(l.running) > 0 {
		l.review.Reset(reviewInterval)
	} else {
		l.review = nil
	}
}

// idle returns for how much of a transfer's age the link was not busy.
func (l *Link) idle(t *Transfer, age time.Duration) time.Duration {
	return age - (l.busy - t.busyBefore)
}

// judge returns a transfer's new standing. The transfer is allowed twice the usual
// time for the bytes that it has moved and for its next step. Time in which the link
// was busy does not count against it.
func (l *Link) judge(t *Transfer, age time.Duration, load load) standing {
	if l.passedBy(t, age) {
		return overtaken
	}
	usual, witnesses := l.history.usual(t.moved+t.unseen(), t.began)
	queue := timeFor(load.unseen, max(l.history.rate, 2*SlowestRate))
	idle := l.idle(t, age)
	if witnesses >= min(load.old, compared) {
		// A link that is always busy must not hide a dead peer for ever.
		if allowed := max(t.spec.Patience, 2*usual+queue); idle > allowed || age > 3*allowed+l.history.horizon() {
			return overtaken
		}
		return t.standing
	}
	allowed := max(t.spec.Patience, 2*usual+min(queue, mostUnseen))
	restraint := 1 + 2*float64(load.doubted)/float64(max(load.claims/doubtShare, leastDoubt))
	if float64(idle) > restraint*float64(allowed) {
		return doubted
	}
	return t.standing
}

// passedBy reports whether a transfer has moved nothing, long after others that began
// no earlier have ended well. Those went through the same queues, so a busy link is no
// excuse.
func (l *Link) passedBy(t *Transfer, age time.Duration) bool {
	if t.spec.Stream || t.moved > 0 || t.spec.Greets && t.greeted || age <= leastSilence {
		return false
	}
	times := l.history.timesSince(t.began.Add(-reviewInterval), t.unseen())
	return len(times) >= leastPassers && age > 3*median(times)
}

func (l *Link) demote(t *Transfer, to standing, load *load) {
	if t.standing == prompt && to != prompt {
		close(t.late)
		if to == doubted {
			load.doubted += t.weight()
			// The link may have become slower. A small window keeps the hedge small too.
			if load.claims > l.history.firstWindow {
				l.history.forget()
			}
		}
	}
	if t.standing = to; to == overtaken {
		close(t.passed)
	}
}
