package committeerun

import (
	"context"
	"io"
	"runtime"

	"golang.org/x/sync/semaphore"

	"github.com/colonnade-da/colonnade/savid/committee"
)

// turns lets only a few members check their chunks at once. They share this
// machine's cores, and hundreds of checks would starve each other's handshakes.
type turns struct {
	committee.Transport
	slots *semaphore.Weighted
}

func takingTurns(transport committee.Transport) turns {
	return turns{transport, semaphore.NewWeighted(int64(8 * runtime.GOMAXPROCS(0)))}
}

func (t turns) Store(ctx context.Context, member int, offer committee.Offer, body io.Reader) (committee.Signature, error) {
	if err := t.slots.Acquire(ctx, 1); err != nil {
		return committee.Signature{}, err
	}
	defer t.slots.Release(1)
	return t.Transport.Store(ctx, member, offer, body)
}
