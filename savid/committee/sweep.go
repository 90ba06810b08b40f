package committee

import (
	"context"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
)

// Hedging compares members with each other, which shows nothing while all who are
// asked lie alike. So a collection also works in rounds. A round is barren if it
// brought hardly any good answer although the link had room. After a barren round,
// the collection asks two more members for each that it is waiting for, whatever
// those have sent. Six such rounds reach every member of the largest committee.
//
// Members are then asked in random order. So if all so far were liars, the next
// wave has only a few honest ones, and they do not crowd a slow link.
const (
	// A round lasts roundPatience times the patience, twice the latency up to
	// mostLatency, and the time for up to roundSteps that may be on the link unseen.
	roundPatience = 4
	mostLatency   = 5 * time.Second
	roundSteps    = 8
	// A round is fruitful with one good answer for every fruitfulShare requests
	// that are still running, or if the link was busy for a busyShare-th of it.
	fruitfulShare = 8
	busyShare     = 4
	// spareMemory is what unfinished answers may hold beyond twice the needed ones.
	spareMemory = 32 << 20
)

type sweep struct {
	wave  int // counts the barren rounds
	width int // so many requests of this wave run, whether the link has room or not

	// As the round began:
	began time.Time
	busy  time.Duration // the link's
	good  int

	held time.Time // until when the deadline has been held back
}

func (c *collection) beginSweep() {
	c.sweep.held = time.Now()
	c.beginRound()
}

func (c *collection) beginRound() {
	c.sweep.began, c.sweep.busy, c.sweep.good = time.Now(), c.link.Busy(), len(c.good)
}

func (c *collection) roundIsOver() bool {
	left := roundPatience*c.spec.Patience + 2*min(c.latency, mostLatency) - time.Since(c.sweep.began)
	if left > 0 || !c.sized { // a length that is only claimed buys no time
		return left <= 0
	}
	unseen := 0
	for r := range c.running {
		if r.greeted() && r.wave == c.sweep.wave {
			unseen += min(readStep, c.spec.Size-r.arrived())
		}
	}
	rate, _ := c.link.State()
	return -left.Seconds()*float64(max(rate/2, 2*flow.SlowestRate)) >= float64(min(unseen, roundSteps*readStep))
}

func (c *collection) roundWasBarren() bool {
	if c.sized && busyShare*(c.link.Busy()-c.sweep.busy) >= time.Since(c.sweep.began) {
		return false
	}
	return fruitfulShare*(len(c.good)-c.sweep.good) < len(c.running)
}

// sweepOn ends the round if it is over, and starts the requests that the wave lacks.
func (c *collection) sweepOn(ctx context.Context) {
	c.holdDeadline(ctx)
	if len(c.unchecked) == 0 && c.roundIsOver() {
		if c.sweep.width = 0; c.roundWasBarren() {
			c.sweep.wave, c.sweep.width = c.sweep.wave+1, 2*len(c.running)
			c.shuffle()
		}
		c.beginRound()
	}
	lacking := c.sweep.width
	for r := range c.running {
		if r.wave == c.sweep.wave {
			lacking--
		}
	}
	for ; lacking > 0 && len(c.queue) > 0; lacking-- {
		c.start(ctx, c.urgentTurn(ctx))
	}
}

// holdDeadline stops the default timeout while a member has yet to be asked. Liars
// then cannot use up the time of the honest members that come after them.
func (c *collection) holdDeadline(ctx context.Context) {
	if slices.ContainsFunc(c.queue, func(r *request) bool { return !r.repeated }) {
		flow.Credit(ctx, int(time.Since(c.sweep.held).Seconds()*flow.SlowestRate))
	}
	c.sweep.held = time.Now()
}

// shed stops requests while their unfinished answers hold too much memory.
func (c *collection) shed() {
	if !c.sized { // those are short
		return
	}
	for c.unfinishedBytes() > 2*c.needed*c.spec.Size+spareMemory {
		r, stalled := c.leastPromising()
		attempt := r.attempt
		if stalled {
			c.failures[r.member], attempt = errSilent, attempt+1
		}
		c.putBack(r, attempt)
	}
}

func (c *collection) unfinishedBytes() (bytes int) {
	for r := range c.running {
		bytes += r.arrived()
	}
	return bytes
}

// leastPromising returns the request that has been stalled the longest, or else the
// slowest. It passes over those that hold no memory, and some request must hold some.
func (c *collection) leastPromising() (_ *request, stalled bool) {
	var quietest, slowest *request
	longest, leastRate := c.spec.Patience, 0.0
	for r := range c.running {
		bytes, age := r.transfer.Progress()
		if bytes == 0 {
			continue
		}
		if quiet := time.Since(*r.lastSign.Load()); quiet > longest {
			quietest, longest = r, quiet
		}
		if rate := float64(bytes) / age.Seconds(); slowest == nil || rate < leastRate {
			slowest, leastRate = r, rate
		}
	}
	if quietest != nil {
		return quietest, true
	}
	return slowest, false
}
