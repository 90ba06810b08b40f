package committee

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	fetchAttempts = 3
	fetchRetry    = 300 * time.Millisecond
	// readStep is the most bytes that arrive between two signs of progress.
	readStep       = 64 << 10
	reviewInterval = 50 * time.Millisecond
	// Checks before the last one take at most a checkShare-th of the time.
	checkShare = 5
)

var errMismatch = fmt.Errorf("%w: it does not match the commitment", errWrongAnswer)

// A collection asks members for one part until it has the needed number of good answers,
// which are those that have passed the check. It asks only a few spare members beyond
// that number. A request lags when the link reports it as late, and the collection then
// asks other members rather than wait for it.
type collection struct {
	part          Part
	what          string // names the answers in an error
	needed, spare int
	link          *flow.Link
	spec          flow.Spec // of one answer
	failures      Failures
	// sized says that spec.Size is the checked length of an answer, and not a guess.
	sized bool
	// latency is how long a good answer has taken, in an earlier collection.
	latency time.Duration

	fetch func(ctx context.Context, member int, read func(savid.Shape, io.Reader) error) error
	// read fills in an answer from what a member sends after its shape.
	read func(a *answer, body io.Reader) error
	// check returns the positions of the bad answers.
	check    func([]answer) (bad []int, err error)
	progress func(done, total int) // may be nil

	queue           []*request
	shuffled        bool
	turn            *flow.Transfer // waits for the link, for whoever is next in the queue
	running         map[*request]bool
	askers          sync.WaitGroup
	answers         chan answer
	good, unchecked []answer

	sweep                                sweep
	mostSpare, lostTrials                int
	began, widened, nextProbe, nextCheck time.Time
}

// run asks the members in order, and returns exactly the needed answers.
func (c *collection) run(ctx context.Context, order []int) ([]answer, error) {
	defer c.askers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer c.giveUpTurn()
	c.running, c.began, c.widened = map[*request]bool{}, time.Now(), time.Now()
	c.nextProbe = c.began.Add(max(firstProbe, c.spec.Patience))
	for _, member := range order {
		c.queue = append(c.queue, &request{member: member})
	}
	c.mostSpare = c.spare
	c.beginSweep()
	c.answers = make(chan answer)
	review := time.NewTicker(reviewInterval)
	defer review.Stop()
	for len(c.good) < c.needed && ctx.Err() == nil && len(c.queue)+len(c.running) > 0 {
		if c.checkIsDue() {
			if err := c.checkBatch(); err != nil {
				return nil, err
			}
			continue
		}
		c.endTrials()
		c.shed()
		c.sweepOn(ctx)
		c.askOn(ctx)
		c.wait(ctx, review.C)
	}
	return c.finish()
}

// wait returns when something has happened, with all answers that are in.
func (c *collection) wait(ctx context.Context, review <-chan time.Time) {
	var ready <-chan struct{}
	if c.turn != nil {
		ready = c.turn.Ready()
	}
	select {
	case a := <-c.answers:
		c.note(ctx, a)
	case <-ready:
	case <-review:
	case <-ctx.Done():
	}
	for {
		select {
		case a := <-c.answers:
			c.note(ctx, a)
		default:
			return
		}
	}
}

func (c *collection) finish() ([]answer, error) {
	if err := c.checkBatch(); err != nil {
		return nil, err
	}
	short := len(c.good) < c.needed
	for r := range c.running {
		if c.failures[r.member] == nil && (short || c.fellBehind(r)) {
			c.failures[r.member] = unfinished(r.transfer)
		}
	}
	if short {
		return nil, &ShortfallError{len(c.good), c.needed, c.failures, c.what}
	}
	return c.good[:c.needed], nil
}

// fellBehind says whether to blame a member whose answer is no longer needed. Lagging is
// not enough, since a slow link makes every request late. The request must also have run
// twice as long as one that brought a good answer.
func (c *collection) fellBehind(r *request) bool {
	_, age := r.transfer.Progress()
	return r.lags() && slices.ContainsFunc(c.good, func(a answer) bool { return age > 2*a.took })
}

// lacking returns how many answers have yet to arrive.
func (c *collection) lacking() int { return c.needed - len(c.good) - len(c.unchecked) }

// askOn starts the requests that are due, as far as the link has room. For each request
// that lags it asks two more members, so that even hundreds of silent members cost little
// time. It asks only one more if our own link may be what holds the request up.
func (c *collection) askOn(ctx context.Context) {
	wanted := c.lacking() + c.spare
	for r := range c.running {
		if !r.lags() {
			wanted--
		} else if c.shuffle(); r.transfer.Overtaken() || !r.greeted() || !c.spec.Stream {
			wanted++
		}
	}
	if c.probeIsDue() {
		if c.shuffle(); wanted <= 0 && len(c.queue) > 0 {
			c.startOrTry(ctx, c.urgentTurn(ctx))
		}
	}
	for ; wanted > 0 && len(c.queue) > 0; wanted-- {
		if c.turn == nil {
			c.turn = c.link.Queue(ctx, c.spec)
		}
		if !isClosed(c.turn.Ready()) {
			return
		}
		c.startOrTry(ctx, c.turn)
		c.turn = nil
	}
	c.giveUpTurn()
}

func (c *collection) urgentTurn(ctx context.Context) *flow.Transfer {
	urgent := c.spec
	urgent.Urgent = true
	return c.link.Queue(ctx, urgent)
}

func (c *collection) giveUpTurn() {
	if c.turn != nil {
		c.turn.End()
		c.turn = nil
	}
}

// shuffle mixes the members that have not failed yet, once. Faulty ones may well
// be the first in any fixed order.
func (c *collection) shuffle() {
	if c.shuffled {
		return
	}
	fresh := slices.IndexFunc(c.queue, func(r *request) bool { return c.failures[r.member] != nil })
	if c.shuffled = true; fresh < 0 {
		fresh = len(c.queue)
	}
	rand.Shuffle(fresh, func(i, j int) { c.queue[i], c.queue[j] = c.queue[j], c.queue[i] })
}

// startOrTry starts the next request, as a trial if it is beyond those that are needed.
func (c *collection) startOrTry(ctx context.Context, transfer *flow.Transfer) {
	if c.spec.Stream && c.hasEnoughRunning() {
		c.makeTrial(c.queue[0])
	}
	c.start(ctx, transfer)
}

func (c *collection) hasEnoughRunning() bool { return len(c.running) >= c.lacking()+c.spare }

func (c *collection) start(ctx context.Context, transfer *flow.Transfer) {
	r := c.queue[0]
	c.queue, r.transfer, r.extra = c.queue[1:], transfer, c.hasEnoughRunning()
	c.running[r], r.wave = true, c.sweep.wave
	asking, cancel := context.WithCancel(ctx)
	r.cancel = cancel
	c.askers.Go(func() {
		defer cancel()
		select {
		case c.answers <- c.ask(asking, r):
		case <-ctx.Done():
		}
	})
}

// putBack stops a request. Its member is asked again after the others.
func (c *collection) putBack(r *request, attempt int) {
	r.cancel()
	delete(c.running, r)
	if attempt < fetchAttempts {
		c.queue = append(c.queue, &request{member: r.member, attempt: attempt, repeated: true, paid: max(r.paid, r.arrived())})
	}
}

func (c *collection) ask(ctx context.Context, r *request) answer {
	defer r.transfer.End()
	a := answer{request: r}
	if a.err = pause(ctx, time.Duration(r.attempt)*fetchRetry); a.err != nil {
		return a
	}
	a.err = c.fetch(ctx, r.member, func(claimed savid.Shape, body io.Reader) error {
		a.shape = claimed
		r.noteBytes(0)
		return c.read(&a, io.TeeReader(body, meter(func(bytes int) {
			// A long answer cannot be checked before its end, so unchecked bytes extend the
			// deadline. Bytes that a member sends for a second time extend nothing.
			if r.noteBytes(bytes); c.sized && r.arrived() > r.paid {
				flow.Credit(ctx, bytes)
			}
		})))
	})
	_, a.took = r.transfer.Progress()
	a.ended = time.Now()
	return a
}

func (c *collection) note(ctx context.Context, a answer) {
	if !c.running[a.request] || a.err != nil && ctx.Err() != nil {
		return // cut off by us
	}
	if a.err != nil {
		next := a.attempt + 1
		if c.fail(a.member, a.err); final(a.err) {
			next = fetchAttempts
		}
		c.putBack(a.request, next)
		return
	}
	delete(c.running, a.request)
	c.unchecked = append(c.unchecked, a)
	if c.progress != nil { // the last step is the check
		c.progress(min(len(c.good)+len(c.unchecked), c.needed-1), c.needed)
	}
}

// fail records a member's failure. While failures keep coming, it doubles the number of
// spare members. Otherwise liars could use up the time one by one, each failing just
// before it lags. Each failed member adds at most one spare, so a few liars cannot make
// the reader ask everybody.
func (c *collection) fail(member int, reason error) {
	if c.failures[member] == nil {
		c.mostSpare++
	}
	if c.failures[member] = reason; time.Since(c.widened) > c.spec.Patience {
		c.spare, c.widened = min(2*c.spare+1, c.mostSpare), time.Now()
	}
}

// checkIsDue says whether to check the answers that have arrived. One large batch costs
// least. But the link learns its speed only from checked answers, so the check comes
// sooner if a request waits for the link, or if an answer has waited long.
func (c *collection) checkIsDue() bool {
	if len(c.unchecked) == 0 || c.lacking() <= 0 || c.roundIsOver() {
		return len(c.unchecked) > 0
	}
	return !time.Now().Before(c.nextCheck) && (c.turn != nil || time.Since(c.unchecked[0].ended) > c.spec.Patience/2)
}

func (c *collection) checkBatch() error {
	if len(c.unchecked) == 0 {
		return nil
	}
	began := time.Now()
	bad, err := c.check(c.unchecked)
	if err != nil {
		return err
	}
	c.nextCheck = began.Add(checkShare * time.Since(began))
	for i, a := range c.unchecked {
		if slices.Contains(bad, i) {
			c.fail(a.member, errMismatch)
			continue
		}
		delete(c.failures, a.member)
		if c.good = append(c.good, a); len(a.content) > 0 {
			a.transfer.Confirm(len(a.content))
		}
	}
	if c.unchecked = nil; c.progress != nil && len(c.good) >= c.needed {
		c.progress(c.needed, c.needed)
	}
	return nil
}
