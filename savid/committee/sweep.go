package committee

import (
	"context"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
)

// A collection notices a member that lags behind the others. That does not help if all
// the members that it has asked lie in the same way. So it also divides its time into
// rounds, and this file calls that the sweep.
//
// A round is barren if it brought hardly any good answer although the link had room.
// After a barren round, the collection asks two more members for each that it is waiting
// for, whatever those have sent. The new requests are a wave. Six waves reach every
// member of the largest committee.
//
// A wave takes its members in random order. If all members so far were liars, it is then
// likely to have only a few honest ones, and their answers do not crowd a slow link.
const (
	// A round's length is the sum of three times. The first is roundPatience times the
	// client's Hedge. The second is twice the latency, which counts up to mostLatency. The
	// third lets bytes arrive that may be on their way, up to roundSteps times readStep.
	roundPatience = 4
	mostLatency   = 5 * time.Second
	roundSteps    = 8
	// A round is not barren if it brought one good answer for every fruitfulShare requests
	// that are still running. Nor is it if the link was busy for a busyShare-th of it.
	fruitfulShare = 8
	busyShare     = 4
	// Unfinished answers may hold twice the bytes of the needed ones, plus spareMemory.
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
	if !c.sized { // such answers keep at most keptCommitments each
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
// slowest. It considers only requests that hold memory, and there must be one.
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
