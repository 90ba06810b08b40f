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
	order      []int         // in which to ask the members
	latency    time.Duration // of the answer that gave the shape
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
	shape, commitments, err := r.findShape(ctx)
	if err != nil {
		return nil, err
	}
	if limit := r.client.MaxSize; limit > 0 && shape.Size > limit {
		return nil, fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, shape.Size, limit)
	}
	if commitments == nil {
		if commitments, err = r.fetchCommitments(ctx, shape); err != nil {
			return nil, err
		}
	}
	answers, err := r.fetchChunks(ctx, commitments)
	if err != nil {
		return nil, err
	}
	retrieval := &Retrieval{Failures: r.failures}
	for _, answer := range answers {
		retrieval.Sources = append(retrieval.Sources, answer.member)
	}
	retrieval.Matrix, err = savid.Decode(shape, r.chunks(shape, answers))
	return retrieval, err
}

// fetchCommitments is for those that were too long to keep before the shape was known.
func (r *retrieving) fetchCommitments(ctx context.Context, shape savid.Shape) (commitments *savid.Commitments, err error) {
	ctx, cancel := r.client.limit(ctx, r.began, 0)
	defer cancel()
	_, err = r.collectSized(ctx, shape.CommitmentsSize(), &collection{
		part: PartCommitments, needed: 1,
		check: func(answers []answer) (bad []int, _ error) {
			for i, answer := range answers {
				if parsed, err := savid.ParseCommitments(shape, r.commitment, answer.content); err == nil {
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
	ctx, cancel := r.client.limit(ctx, r.began, bodySize(shape))
	defer cancel()
	return r.collectSized(ctx, shape.ChunkSize(), &collection{
		part: PartEntries, what: "chunks", needed: shape.Columns, spare: shape.Columns / 16,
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

// collectSized collects answers whose size follows from a checked shape.
func (r *retrieving) collectSized(ctx context.Context, size int, c *collection) ([]answer, error) {
	c.spec, c.sized = flow.Spec{Size: size, Step: readStep, Stream: true}, true
	c.read = func(a *answer, body io.Reader) error { return a.keep(body, size) }
	return r.collect(ctx, c)
}

func (r *retrieving) collect(ctx context.Context, c *collection) ([]answer, error) {
	c.link, c.failures, c.latency = r.link, r.failures, r.latency
	c.spec.Greets, c.spec.Patience = true, cmp.Or(r.client.Hedge, defaultHedge)
	c.fetch = func(ctx context.Context, member int, read func(savid.Shape, io.Reader) error) error {
		return r.client.Transport.Fetch(ctx, member, r.commitment, c.part, read)
	}
	// Whoever has disappointed once is asked last.
	failed := func(member int) bool { return r.failures[member] != nil }
	r.order = append(slices.DeleteFunc(r.order, failed), slices.Sorted(maps.Keys(r.failures))...)
	return c.run(ctx, r.order)
}
