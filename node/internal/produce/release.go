package produce

import (
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/headers"
)

// awaitRelease waits until a header should be gossiped. That is when its placement is
// ready, or has had its time.
//
// A placement gets longer while it is slow but not stuck. Samplers that miss a group ask
// every custodian near it, and then the producer. On a network that is already behind,
// that would slow the placement further, and the next one too.
func (p *Producer) awaitRelease(header chain.Header, began time.Time, ready <-chan struct{}) {
	held := p.holdingOf(header)
	for {
		changed, patience := held.changed.Next(), das.PlacementTime(header)
		if held.placement().Chunks < header.Chunks() {
			// Pushes that share a slow link end together, so gains can be far apart.
			stuck := p.lastGain(header.Height).Add(2 * patience)
			patience = min(max(patience, stuck.Sub(began)), headers.LongestRelease(header))
		}
		left := patience - time.Since(began)
		if left <= 0 {
			return
		}
		select {
		case <-ready:
			return
		case <-changed:
		case <-time.After(left):
		}
	}
}

// lastGain returns when a group last got its first custodian, in the block at a height
// or in one that it may be queueing behind.
func (p *Producer) lastGain(height uint64) (last time.Time) {
	for before := range min(height, pipelineDepth) {
		if h, known := p.holdings.Peek(height - before); known && h.lastGain().After(last) {
			last = h.lastGain()
		}
	}
	return last
}
