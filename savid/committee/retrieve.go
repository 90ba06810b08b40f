package committee

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

// usualCommitments stands for the length of the commitments, of which there is at
// first only a member's word. It buys a liar little patience.
const usualCommitments = 16 << 10

// ErrTooLarge says that certified data is over a client's MaxSize.
var ErrTooLarge = errors.New("the data is too large")

// Retrieval is the outcome of [Client.Retrieve].
type Retrieval struct {
	// Matrix is the committed matrix. Its Bytes are the data, without any blinding.
	Matrix *savid.Matrix
	// Sources are the k members whose chunks gave it.
	Sources []int
	// Failures has the members that were asked and failed, lied or lagged.
	Failures Failures
}

// Retrieve returns the matrix that a certificate vouches for. It fails with
// [ErrInvalid], [ErrTooLarge] or a [*ShortfallError]. An expired certificate is
// worth a try, since a later one may keep the data alive; if members have indeed
// let it go, the error is [ErrExpired].
func (c *Client) Retrieve(ctx context.Context, certificate *Certificate) (*Retrieval, error) {
	signers, err := c.Committee.Signers(certificate)
	if err != nil {
		return nil, err
	}
	r := &retrieving{client: c, commitment: certificate.Commitment, link: c.links().Down, began: time.Now(), failures: Failures{}}
	// Signers first, and among them the plain columns, which need no decoding.
	r.order = slices.Sorted(slices.Values(signers))
	for member := range c.Committee.Size() {
		if !slices.Contains(signers, member) {
			r.order = append(r.order, member)
		}
	}
	retrieval, err := r.run(ctx)
	switch {
	case err == nil:
		return retrieval, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case expired(certificate.Expiry, time.Now()) && r.dropped(signers) > c.Committee.Faults():
		return nil, fmt.Errorf("%w at %s, and the members have dropped the data", ErrExpired, formatExpiry(certificate.Expiry))
	}
	return nil, err
}

type retrieving struct {
	client     *Client
	commitment savid.Commitment
	link       *flow.Link
	began      time.Time
	order      []int // in which to ask the members
	failures   Failures
}

// dropped counts the signers that say they hold nothing.
func (r *retrieving) dropped(signers []int) (count int) {
	for _, member := range signers {
		if errors.Is(r.failures[member], ErrNotHeld) {
			count++
		}
	}
	return count
}

func (r *retrieving) run(ctx context.Context) (*Retrieval, error) {
	commitments, err := r.fetchCommitments(ctx)
	if err != nil {
		return nil, err
	}
	if size, limit := commitments.Shape().Size, r.client.MaxSize; limit > 0 && size > limit {
		return nil, fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, size, limit)
	}
	// Whoever has disappointed once is asked last.
	failed := func(member int) bool { return r.failures[member] != nil }
	r.order = append(slices.DeleteFunc(r.order, failed), slices.Sorted(maps.Keys(r.failures))...)
	answers, err := r.fetchChunks(ctx, commitments)
	if err != nil {
		return nil, err
	}
	retrieval := &Retrieval{Failures: r.failures}
	for _, answer := range answers {
		retrieval.Sources = append(retrieval.Sources, answer.member)
	}
	retrieval.Matrix, err = savid.Decode(commitments.Shape(), r.chunks(commitments.Shape(), answers))
	return retrieval, err
}

// fetchCommitments needs one honest answer, after which nobody's word for the
// shape counts.
func (r *retrieving) fetchCommitments(ctx context.Context) (*savid.Commitments, error) {
	var commitments *savid.Commitments
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(r.client.Timeout, baseTimeout))
	defer cancel()
	_, err := r.collect(ctx, &collection{
		part: PartCommitments, needed: 1, spare: 1, spec: flow.Spec{Size: usualCommitments, Urgent: true},
		size: func(claimed savid.Shape) (int, error) {
			if err := r.client.Committee.CheckShape(claimed); err != nil {
				return 0, fmt.Errorf("%w: %w", errWrongAnswer, err)
			}
			return claimed.CommitmentsSize(), nil
		},
		check: func(answers []answer) (bad []int, _ error) {
			for i, answer := range answers {
				if parsed, err := savid.ParseCommitments(answer.shape, r.commitment, answer.content); err == nil {
					commitments = parsed
				} else {
					bad = append(bad, i)
				}
			}
			return bad, nil
		},
	})
	return commitments, err
}

func (r *retrieving) fetchChunks(ctx context.Context, commitments *savid.Commitments) ([]answer, error) {
	shape := commitments.Shape()
	ctx, cancel := r.client.limit(ctx, r.began, shape)
	defer cancel()
	return r.collect(ctx, &collection{
		spec: flow.Spec{Size: shape.ChunkSize(), Step: readStep, Stream: true},
		part: PartEntries, what: "chunks", needed: shape.Columns, spare: shape.Columns / 16,
		size:     func(savid.Shape) (int, error) { return shape.ChunkSize(), nil },
		check:    func(answers []answer) ([]int, error) { return commitments.Check(r.chunks(shape, answers)) },
		progress: r.client.report,
	})
}

// chunks takes each index from who answered, never from the answer.
func (r *retrieving) chunks(shape savid.Shape, answers []answer) []savid.Chunk {
	chunks := make([]savid.Chunk, len(answers))
	for i, answer := range answers {
		chunks[i] = savid.Chunk{Index: r.client.Committee.chunkIndex(answer.member, shape.Mode), Entries: answer.content}
	}
	return chunks
}

func (r *retrieving) collect(ctx context.Context, c *collection) ([]answer, error) {
	c.link, c.failures = r.link, r.failures
	c.spec.Greets, c.spec.Patience = true, cmp.Or(r.client.Hedge, defaultHedge)
	c.fetch = func(ctx context.Context, member int, read func(savid.Shape, io.Reader) error) error {
		return r.client.Transport.Fetch(ctx, member, r.commitment, c.part, read)
	}
	return c.run(ctx, r.order)
}
