package headers

import (
	"context"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// proofTimeout lets the longest proof through at 256 kbit/s, with room to spare.
const proofTimeout = time.Minute

// claims queues the peers that say they have a proof which is too long for a brief
// status. Named peers have a queue of their own, so strangers' false claims cannot
// hold up theirs. If a queue is full the claim is dropped, and the peer repeats it
// in the next round.
type claims struct{ named, strangers chan das.Peer }

func newClaims() claims { return claims{make(chan das.Peer, 4), make(chan das.Peer, 4)} }

func (c claims) note(id das.Peer, rank verdict.Rank) {
	queue := c.strangers
	if rank > verdict.Stranger {
		queue = c.named
	}
	select {
	case queue <- id:
	default:
	}
}

// fetchProofs asks for the proofs that peers have claimed, until ctx ends.
func (in *Inbox) fetchProofs(ctx context.Context, peers protocol.Client) {
	var fetching sync.WaitGroup
	defer fetching.Wait()
	for _, queue := range []chan das.Peer{in.claims.named, in.claims.strangers} {
		fetching.Go(func() {
			for {
				select {
				case id := <-queue:
					in.fetchProof(ctx, peers, id)
				case <-ctx.Done():
					return
				}
			}
		})
	}
}

func (in *Inbox) fetchProof(ctx context.Context, peers protocol.Client, id das.Peer) {
	ctx, cancel := context.WithTimeout(ctx, proofTimeout)
	defer cancel()
	_, fraud := in.records.Proof()
	status, err := peers.Status(ctx, id, in.records.Chain.ID, 0, fraud.Height)
	if err != nil {
		peers.Doubt(id)
	} else if err := in.hearStatus(nil, protocol.Status{Proof: status.Proof}); err != nil {
		peers.Drop(id, err)
	}
}
