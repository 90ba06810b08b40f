package flow

import "time"

const (
	reviewInterval = 100 * time.Millisecond
	// mostUnseen bounds the wait for bytes that may be on the link, if nothing else
	// shows how the link is doing.
	mostUnseen = 4 * time.Second
	// Each time that the doubted transfers grow by an eighth of all, or by
	// leastDoubt bytes, the next must take twice the allowed time longer.
	doubtShare = 8
	leastDoubt = 32 << 10
	// A late transfer has stalled after stallTime, and the time that its bytes and
	// up to stallQueue of others take at the slowest rate.
	stallTime  = 8 * time.Second
	stallQueue = 256 << 10
)

// standing is how a running transfer compares with the rest.
type standing int

const (
	prompt standing = iota
	// A doubted transfer is overdue, but so are most: the link may be at fault.
	// Hedging would then do harm, so only a few are doubted at a time. If their
	// hedges end well, they overtake the others.
	doubted
	overtaken
)

// load sums up the running transfers.
type load struct {
	unseen          int // bytes
	claims, doubted int // bytes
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

// weight is what a needless hedge would cost. A peer that has not even answered
// is not waiting for the link.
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

// judge holds a transfer to twice the usual time for the bytes that it has moved
// and for its next step. Time for which the link was busy does not count.
func (l *Link) judge(t *Transfer, age time.Duration, load load) standing {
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

func (l *Link) demote(t *Transfer, to standing, load *load) {
	if t.standing == prompt && to != prompt {
		close(t.late)
		if to == doubted {
			load.doubted += t.weight()
			// Its hedge should be small, in case that the link has become slower.
			if load.claims > l.history.firstWindow {
				l.history.forget()
			}
		}
	}
	if t.standing = to; to == overtaken {
		close(t.passed)
	}
}
