package produce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
)

// The queue holds up to queuedBlocks full blocks, and at least leastQueue bytes.
const (
	queuedBlocks = 4
	leastQueue   = 64 << 20
)

var (
	// ErrBusy says that a later try may work. No blob was taken; of a list of
	// transactions, earlier blocks may hold a part.
	ErrBusy = errors.New("the producer cannot take all of this just now")
	// ErrStopped says that the producer stopped before it could answer.
	ErrStopped = errors.New("the producer is stopping, and has not taken all of this")

	errAbandoned = errors.New("the request ended before its answer, so its data may or may not be in a block")
)

// A submission is the blobs or the transactions of one request.
type submission struct {
	cancelled <-chan struct{}
	done      chan struct{} // closed when the fields below are final
	size      int64

	batch *batch // nil if it is transactions

	txs      []ledger.Transaction
	waiting  []int // positions in txs that have no outcome yet
	outcomes []api.Outcome
	unread   error // why the ledger could not be read for one of them

	err error
}

func (s *submission) answered() bool {
	select {
	case <-s.done:
		return true
	default:
		return false
	}
}

// taken reports whether all of it is in a draft, or refused.
func (s *submission) taken() bool {
	if s.batch != nil {
		return s.batch.Height > 0
	}
	return len(s.waiting) == 0
}

type queue struct {
	blockSize int64

	mu      sync.Mutex
	waiting []*submission
	keyed   map[chain.Hash]*submission // by idempotency key, until they are answered
	size    int64
	closed  error
}

// submit waits for the answer to a submission, or to the first with its key.
func (p *Producer) submit(ctx context.Context, s *submission) (answered *submission, err error) {
	s, err = p.enqueue(ctx, s)
	if errors.Is(err, ErrBusy) {
		p.Records.Warnings.Note("queue_full", p.Records.Chain.Name, "it has refused blobs or transfers: more arrive than its blocks hold; lower --block-time, or send less")
	}
	if err != nil {
		return nil, err
	}
	select {
	case <-s.done:
		return s, s.err
	case <-ctx.Done():
		return nil, errAbandoned
	}
}

func (p *Producer) enqueue(ctx context.Context, s *submission) (*submission, error) {
	q, nobodyToHold := &p.queue, p.nobodyToHold()
	q.mu.Lock()
	defer q.mu.Unlock()
	if s.batch.hasKey() {
		if first, err := p.earlier(s.batch); first != nil || err != nil {
			return first, err
		}
	}
	if q.closed != nil {
		return nil, q.closed
	} else if nobodyToHold {
		return nil, errNobodyToHold
	}
	if limit := max(queuedBlocks*q.blockSize, leastQueue); q.size+s.size > limit {
		return nil, fmt.Errorf("%w: its queue of %d bytes is full", ErrBusy, limit)
	}
	if s.batch.hasKey() {
		q.keyed[s.batch.Key] = s // it keeps its place if its client leaves, for the retry
	} else {
		s.cancelled = ctx.Done()
	}
	s.done = make(chan struct{})
	q.waiting, q.size = append(q.waiting, s), q.size+s.size
	return s, nil
}

// SubmitTransactions returns once each transaction is refused or published.
func (p *Producer) SubmitTransactions(ctx context.Context, txs []ledger.Transaction) ([]api.Outcome, error) {
	s := &submission{txs: txs, outcomes: make([]api.Outcome, len(txs))}
	for i, err := range ledger.Verify(p.Records.Chain.Rules, p.Records.Chain.ID, txs) {
		if err == nil {
			s.waiting = append(s.waiting, i)
		} else {
			s.outcomes[i] = refused(err)
		}
	}
	if s.size = int64(len(s.waiting)) * chain.RecordSize; s.size > 0 {
		if _, err := p.submit(ctx, s); err != nil {
			return nil, err
		}
	}
	placed := map[uint64]bool{0: true} // which is the height of those that were refused
	for _, outcome := range s.outcomes {
		if height := outcome.Height; p.config.RequirePlacement && !placed[height] {
			if _, err := p.placementOf(ctx, height); err != nil {
				return nil, err
			}
			placed[height] = true
		}
	}
	return s.outcomes, nil
}

func refused(reason error) api.Outcome {
	return api.Outcome{Error: &api.Error{Code: "refused", Message: reason.Error()}}
}

// fill moves what fits from the queue into a draft. It returns the submissions that
// the block will finish, and those of which it takes a part. The first in the queue
// always fits, so nothing waits for ever. An error means that the ledger could not be
// read, and not that any transaction is invalid.
func (q *queue) fill(draft *chain.Draft) (finished, begun []*submission, err error) {
	q.mu.Lock()
	taken := slices.Clone(q.waiting)
	maps.DeleteFunc(q.keyed, func(_ chain.Hash, s *submission) bool { return s.answered() })
	q.mu.Unlock()
	gone, heldBack := map[*submission]bool{}, map[string]bool{}
	var doubtful []attempt
	for _, s := range taken {
		select {
		case <-s.cancelled:
			gone[s] = true
		default:
			if s.batch != nil {
				q.addBlobs(draft, s, heldBack)
			} else {
				doubtful = s.addTo(draft, doubtful)
			}
		}
	}
	retry(draft, doubtful)
	for _, s := range taken {
		err = cmp.Or(err, s.unread)
		if !gone[s] && s.taken() {
			finished, gone[s] = append(finished, s), true
		} else if !gone[s] && s.batch == nil {
			begun = append(begun, s)
		}
	}
	q.remove(gone)
	return finished, begun, err
}

func (q *queue) remove(gone map[*submission]bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = slices.DeleteFunc(q.waiting, func(s *submission) bool {
		if gone[s] {
			q.size -= s.size
		}
		return gone[s]
	})
}

// An attempt is one transaction of a submission.
type attempt struct {
	*submission
	position int
}

func (s *submission) addTo(draft *chain.Draft, doubtful []attempt) []attempt {
	positions := s.waiting
	s.waiting = nil
	for _, position := range positions {
		if a := (attempt{s, position}); !a.try(draft) {
			doubtful = append(doubtful, a)
		}
	}
	return doubtful
}

// try reports false if the ledger refuses the transaction.
func (a attempt) try(draft *chain.Draft) bool {
	if a.unread != nil {
		return true
	}
	switch err := draft.AddTransaction(a.txs[a.position]); {
	case errors.Is(err, ledger.ErrNoWitness):
		a.unread = err
	case errors.Is(err, chain.ErrFull):
		a.outcomes[a.position], a.waiting = api.Outcome{}, append(a.waiting, a.position)
	case err != nil:
		a.outcomes[a.position] = refused(err)
		return false
	default:
		a.outcomes[a.position] = api.Outcome{Height: draft.Height()}
	}
	return true
}

// retry gives refused transactions a second try in the order of their nonces,
// since requests that were sent in order need not arrive so.
func retry(draft *chain.Draft, doubtful []attempt) {
	slices.SortStableFunc(doubtful, func(a, b attempt) int {
		return cmp.Compare(a.txs[a.position].Transfer().Nonce, b.txs[b.position].Transfer().Nonce)
	})
	for _, a := range doubtful {
		a.try(draft)
	}
}

func answer(submissions []*submission, err error) {
	for _, s := range submissions {
		s.err = err
		close(s.done)
	}
}

// refuse answers the submissions of a block that could not be made.
func (q *queue) refuse(finished, begun []*submission, cause error) {
	refusal := fmt.Errorf("%w: %w", ErrBusy, cause)
	answer(finished, refusal)
	q.fail(begun, refusal)
}

// fail answers submissions that are still queued with an error.
func (q *queue) fail(submissions []*submission, err error) {
	gone := map[*submission]bool{}
	for _, s := range submissions {
		gone[s] = true
	}
	q.remove(gone)
	answer(submissions, err)
}

// close refuses what is queued and all that comes later.
func (q *queue) close(reason error) {
	q.mu.Lock()
	left := slices.Clone(q.waiting)
	q.closed = reason
	q.mu.Unlock()
	q.fail(left, reason)
}
