package committee

import (
	"context"
	"fmt"
	"io"
	"sync"

	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	// A member may lie about the length of the commitments. So until the shape is known,
	// the link plans for usualCommitments bytes.
	usualCommitments = 16 << 10
	// Until then, a reader keeps at most keptCommitments bytes of an answer, which is enough
	// for 170 MB of data. It hashes longer commitments as they pass, and fetches them again.
	keptCommitments = 64 << 10
)

// findShape returns the shape behind C. Later steps ignore the shapes that members claim.
// It also returns the commitments, unless they were too long to keep.
func (r *retrieving) findShape(ctx context.Context) (shape savid.Shape, commitments *savid.Commitments, err error) {
	ctx, cancel := r.client.limit(ctx, r.began, 0)
	defer cancel()
	claims := shapeClaims{members: map[int]savid.Shape{}}
	answers, err := r.collect(ctx, &collection{
		part: PartCommitments, needed: 1, spare: 1, spec: flow.Spec{Size: usualCommitments, Urgent: true},
		read: func(a *answer, body io.Reader) error { return r.readClaim(a, body, &claims) },
		check: func(answers []answer) (bad []int, _ error) {
			for i, answer := range answers {
				if answer.content == nil { // readClaim has found its shape true
					continue
				}
				if parsed, err := savid.ParseCommitments(answer.shape, r.commitment, answer.content); err == nil {
					commitments = parsed
				} else {
					bad = append(bad, i)
				}
			}
			return bad, nil
		},
	})
	if err != nil {
		return shape, nil, err
	}
	if r.latency = answers[0].took; commitments != nil {
		return commitments.Shape(), commitments, nil
	}
	return answers[0].shape, nil, nil
}

// readClaim keeps short commitments for the check. Of long ones it keeps nothing,
// and succeeds only if their shape is true.
func (r *retrieving) readClaim(a *answer, body io.Reader, claims *shapeClaims) error {
	if err := r.client.Committee.CheckShape(a.shape); err != nil {
		return fmt.Errorf("%w: %w", errWrongAnswer, err)
	}
	if size := a.shape.CommitmentsSize(); size <= keptCommitments {
		return a.keep(body, size)
	}
	// On a slow link, the reader asks ever more members before any of them has finished.
	// Once t + 1 of them claim the same shape it can stop, since one of those is honest.
	if claims.add(a.member, a.shape) > r.client.Committee.Faults() {
		return nil
	}
	sum, err := savid.ReadSum(a.shape, body)
	if err == nil && sum != r.commitment {
		return errMismatch
	}
	return err
}

// shapeClaims has what each member has last said of the shape.
type shapeClaims struct {
	mu      sync.Mutex
	members map[int]savid.Shape
}

// add returns how many members claim this shape.
func (c *shapeClaims) add(member int, shape savid.Shape) (agreeing int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members[member] = shape
	for _, claimed := range c.members {
		if claimed == shape {
			agreeing++
		}
	}
	return agreeing
}
