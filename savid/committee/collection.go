package committee

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/savid"
)

const (
	fetchAttempts = 3
	fetchRetry    = 300 * time.Millisecond
	// readStep is how many bytes arrive between two signs of progress.
	readStep = 64 << 10
)

// A collection gets a number of good answers from members, while asking few
// more than that, and without waiting for one that lags.
type collection struct {
	part          Part
	what          string // names the answers in an error
	needed, spare int
	hedge         time.Duration
	failures      Failures

	fetch func(ctx context.Context, member int, read func(savid.Shape, io.Reader) error) error
	// size says how long an answer is that claims this shape.
	size func(claimed savid.Shape) (int, error)
	// check returns the positions of the bad answers.
	check    func([]answer) (bad []int, err error)
	progress func(done, total int) // may be nil

	queue           []*request
	running         map[*request]bool
	slowestAnswer   time.Duration
	widened         time.Time
	good, unchecked []answer
}

type request struct {
	member, attempt int
	began           time.Time
	// credit is how many bytes have arrived or are being read just now.
	credit atomic.Int64
}

type answer struct {
	*request
	shape   savid.Shape
	content []byte
	took    time.Duration
	err     error
}

// run asks the members in order, and returns exactly the needed answers.
func (c *collection) run(ctx context.Context, order []int) ([]answer, error) {
	var askers sync.WaitGroup
	defer askers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.running, c.widened = map[*request]bool{}, time.Now()
	for _, member := range order {
		c.queue = append(c.queue, &request{member: member})
	}
	answers := make(chan answer, len(order)) // a member has one request at a time
	review := time.NewTicker(max(c.hedge/4, time.Millisecond))
	defer review.Stop()
	for len(c.good) < c.needed && ctx.Err() == nil && len(c.queue)+len(c.running) > 0 {
		switch {
		case len(answers) > 0:
			// Answers first: the batch grows, and who answered during a check does not look late.
		case len(c.good)+len(c.unchecked) >= c.needed:
			if err := c.checkBatch(); err != nil {
				return nil, err
			}
			continue
		default:
			for _, r := range c.due() {
				askers.Go(func() { answers <- c.ask(ctx, r) })
			}
		}
		select {
		case a := <-answers:
			c.note(ctx, a)
		case <-review.C:
		case <-ctx.Done():
		}
	}
	return c.finish()
}

func (c *collection) finish() ([]answer, error) {
	if err := c.checkBatch(); err != nil {
		return nil, err
	}
	short := len(c.good) < c.needed
	for r := range c.running {
		if c.failures[r.member] == nil && (short || c.lags(r)) {
			c.failures[r.member] = errSilent
		}
	}
	if short {
		return nil, &ShortfallError{len(c.good), c.needed, c.failures, c.what}
	}
	return c.good[:c.needed], nil
}

// due takes from the queue the requests to start now. For each one that lags
// it asks two more, so that even hundreds of silent members cost few rounds.
func (c *collection) due() []*request {
	wanted := c.needed + c.spare - len(c.good) - len(c.unchecked)
	for r := range c.running {
		if c.lags(r) {
			wanted++
		} else {
			wanted--
		}
	}
	count := max(0, min(wanted, len(c.queue)))
	due := c.queue[:count]
	c.queue = c.queue[count:]
	for _, r := range due {
		r.began, c.running[r] = time.Now(), true
	}
	return due
}

// lags holds a request against its share of the slowest link that we plan for,
// and against the answers that are already in.
func (c *collection) lags(r *request) bool {
	allowed := transferTime(int(r.credit.Load()) * c.needed)
	if c.slowestAnswer > 0 {
		allowed = min(allowed, 2*c.slowestAnswer)
	}
	return time.Since(r.began) > c.hedge+allowed
}

func (c *collection) ask(ctx context.Context, r *request) answer {
	a := answer{request: r}
	if a.err = pause(ctx, time.Duration(r.attempt)*fetchRetry); a.err != nil {
		return a
	}
	a.err = c.fetch(ctx, r.member, func(claimed savid.Shape, content io.Reader) error {
		size, err := c.size(claimed)
		if err != nil {
			return err
		}
		a.shape, a.content = claimed, make([]byte, size)
		for step := range slices.Chunk(a.content, readStep) {
			r.credit.Add(int64(len(step)))
			if _, err := io.ReadFull(content, step); err != nil {
				return err
			}
		}
		return nil
	})
	a.took = time.Since(r.began)
	return a
}

func (c *collection) note(ctx context.Context, a answer) {
	if a.err != nil && ctx.Err() != nil {
		return // cut off by us, so it counts as still running
	}
	delete(c.running, a.request)
	if a.err != nil {
		c.fail(a.member, a.err)
		if !final(a.err) && a.attempt+1 < fetchAttempts {
			c.queue = append(c.queue, &request{member: a.member, attempt: a.attempt + 1})
		}
		return
	}
	c.unchecked, c.slowestAnswer = append(c.unchecked, a), max(c.slowestAnswer, a.took)
	if c.progress != nil { // the last step is the check
		c.progress(min(len(c.good)+len(c.unchecked), c.needed-1), c.needed)
	}
}

// fail asks twice as many spare members for as long as failures keep coming, or
// liars that each fail just before they lag would use up the time one by one.
func (c *collection) fail(member int, reason error) {
	if c.failures[member] = reason; time.Since(c.widened) > c.hedge {
		c.spare, c.widened = min(2*c.spare+1, MaxMembers), time.Now()
	}
}

func (c *collection) checkBatch() error {
	if len(c.unchecked) == 0 {
		return nil
	}
	bad, err := c.check(c.unchecked)
	if err != nil {
		return err
	}
	for i, a := range c.unchecked {
		if slices.Contains(bad, i) {
			c.fail(a.member, fmt.Errorf("%w: it does not match the commitment", errWrongAnswer))
		} else {
			delete(c.failures, a.member)
			c.good = append(c.good, a)
		}
	}
	if c.unchecked = nil; c.progress != nil && len(c.good) >= c.needed {
		c.progress(c.needed, c.needed)
	}
	return nil
}
