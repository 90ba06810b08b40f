package judge

import (
	"time"

	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// Offer returns the block that the node names to peers as its oldest.
func (j *Judge) Offer() uint64 {
	// A machine that has just woken may be asked before its first round. With its old
	// offer, it would put a peer in touch although neither has seen the network.
	if j.Records.Now().Wall.Round(0).Sub(j.offer.Load().made).Abs() > j.offerLife() {
		j.RefreshOffer()
	}
	return j.offer.Load().height
}

// offerLife is how long an offer is given out before it is worked out again. It is
// at most half of [verdict.Rules.Grace], so a new node still has time to download the block.
func (j *Judge) offerLife() time.Duration { return min(2*time.Second, j.Rules.Retention/16) }

type datedOffer struct {
	height uint64
	made   time.Time // by the wall clock, which also counts a sleep
}

func (j *Judge) storeOffer(f *verdict.Facts) {
	j.offer.Store(&datedOffer{verdict.Offer(f), f.Now.Wall.Round(0)})
}

// RefreshOffer works the offer out again. Every round of statuses does so too.
func (j *Judge) RefreshOffer() { j.Consult(nil, j.storeOffer) }
