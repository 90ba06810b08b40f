// Package shares divides the memory for work on blocks among a node's chains, so
// that none can crowd out the others. Start at [NewPool].
//
// Each chain has a small part to itself, so small blocks never wait for another
// chain. Larger blocks queue for the common part. The chain that has been given the
// least of it goes first. If there are several chains, each may hold at most half.
package shares

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// ErrTurnOver is why work is cancelled that kept other work waiting for too long.
var ErrTurnOver = errors.New("its turn is over, and other blocks are waiting")

// Pool is memory that chains share. It is safe for concurrent use.
type Pool struct {
	own, most int64 // a chain's own part, and the most that it may hold of the common one

	mu      sync.Mutex
	free    int64 // of the common part
	waiting []*Job
	running []*Job // in the common part
	served  int64  // Share.had of the last job's chain, when that job started
}

// NewPool returns a pool of private+common bytes for so many chains.
func NewPool(private, common int64, chains int) *Pool {
	return &Pool{own: private / int64(chains), most: common / int64(min(chains, 2)), free: common}
}

// Share is one chain's access to a pool.
type Share struct {
	pool *Pool

	// Under the pool's lock.
	own, common int64 // bytes that it holds
	// had adds up the bytes of the common part that the chain has been given. When an
	// idle chain queues again, had is raised to the pool's served. So a chain cannot
	// save up turns.
	had int64
}

// Share returns a new chain's share.
func (p *Pool) Share() *Share { return &Share{pool: p} }

// Job is work on one block.
type Job struct {
	// Bytes is about how much memory the job needs. A job that needs more than a chain
	// may hold counts as needing just that much.
	Bytes int64
	// Height orders the jobs of one chain: the lowest goes first.
	Height uint64
	// Turn, if not 0, is how long it may run before it must make way for others.
	Turn time.Duration

	share   *Share
	started chan struct{}
	cancel  context.CancelCauseFunc
	overdue bool
	ending  bool // it has been told to make way
}

// Do waits until there is room for a job, and then runs work. If the job has to
// make way, the context of work ends with the cause [ErrTurnOver].
func (s *Share) Do(ctx context.Context, job Job, work func(context.Context) error) error {
	p := s.pool
	if s.takeOwn(job.Bytes) {
		defer s.takeOwn(-job.Bytes)
		return work(ctx)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	job.Bytes, job.share, job.started, job.cancel = min(job.Bytes, p.most), s, make(chan struct{}), cancel
	p.change(func() {
		s.had, p.waiting = max(s.had, p.served), append(p.waiting, &job)
	})
	defer p.change(func() { p.remove(&job) })
	select {
	case <-job.started:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if job.Turn > 0 {
		defer time.AfterFunc(job.Turn, func() { p.change(func() { job.overdue = true }) }).Stop()
	}
	return work(ctx)
}

func (s *Share) takeOwn(bytes int64) bool {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	fits := s.own+bytes <= s.pool.own
	if fits {
		s.own += bytes
	}
	return fits
}

// Waiting reports whether a job for a height is waiting.
func (s *Share) Waiting(height uint64) bool {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	return slices.ContainsFunc(s.pool.waiting, func(job *Job) bool { return job.share == s && job.Height == height })
}

// change runs edit under the lock, and then starts whatever can start.
func (p *Pool) change(edit func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	edit()
	for p.startNext() {
	}
}

func (p *Pool) remove(job *Job) {
	is := func(other *Job) bool { return other == job }
	if slices.ContainsFunc(p.running, is) {
		p.free, job.share.common = p.free+job.Bytes, job.share.common-job.Bytes
	}
	p.waiting, p.running = slices.DeleteFunc(p.waiting, is), slices.DeleteFunc(p.running, is)
}

// startNext starts the next job in line if it fits, and reports whether it did. No
// job overtakes one that waits for free memory. Otherwise small jobs could keep a
// large one waiting for ever.
func (p *Pool) startNext() bool {
	slices.SortStableFunc(p.waiting, func(a, b *Job) int { return cmp.Compare(a.share.had, b.share.had) })
	lowest := map[*Share]*Job{}
	for _, job := range p.waiting {
		if other := lowest[job.share]; other == nil || job.Height < other.Height {
			lowest[job.share] = job
		}
	}
	for i, job := range p.waiting {
		switch s := job.share; {
		case job != lowest[s]:
		case s.common+job.Bytes > p.most:
			p.endTurns(func(running *Job) bool { return running.share == s && running.Height > job.Height })
		case job.Bytes > p.free:
			p.endTurns(func(running *Job) bool { return running.share != s || running.Height > job.Height })
			return false
		default:
			p.served, s.had = s.had, s.had+job.Bytes
			p.free, s.common = p.free-job.Bytes, s.common+job.Bytes
			p.waiting, p.running = slices.Delete(p.waiting, i, i+1), append(p.running, job)
			close(job.started)
			return true
		}
	}
	return false
}

// endTurns cancels the oldest overdue job that is in the way. When that has ended,
// the next is cancelled if there is still no room.
func (p *Pool) endTurns(inTheWay func(*Job) bool) {
	if slices.ContainsFunc(p.running, func(job *Job) bool { return job.ending && inTheWay(job) }) {
		return
	}
	if i := slices.IndexFunc(p.running, func(job *Job) bool { return job.overdue && inTheWay(job) }); i >= 0 {
		p.running[i].ending = true
		p.running[i].cancel(ErrTurnOver)
	}
}
