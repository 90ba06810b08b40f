package produce

import (
	"context"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/flow"
)

const (
	// placeTimeout is when a producer stops trying custodians that take nothing.
	placeTimeout = 2 * time.Minute
	// On a slow uplink, placements pile up. The producer gives up the oldest when there
	// are more than mostPlacements. It also does so when their blocks exceed
	// mostPlacingBytes, but then keeps at least pipelineDepth of them.
	mostPlacements   = 64
	mostPlacingBytes = 32 << 20
)

// placements are the blocks that are being placed, oldest first.
type placements []placement

type placement struct {
	size   uint64
	ended  <-chan struct{}
	cancel context.CancelFunc
}

// begin returns the context for placing a block. The caller cancels it when done.
func (p *placements) begin(ctx context.Context, header chain.Header) (context.Context, context.CancelFunc) {
	ctx, cancel := flow.WithTimeout(ctx, placeTimeout, placeTimeout)
	*p = append(slices.DeleteFunc(*p, placement.isOver), placement{header.Size, ctx.Done(), cancel})
	for len(*p) > mostPlacements || len(*p) > pipelineDepth && p.size() > mostPlacingBytes {
		(*p)[0].cancel()
		*p = (*p)[1:]
	}
	return ctx, cancel
}

func (p placements) size() (sum uint64) {
	for _, one := range p {
		sum += one.size
	}
	return sum
}

func (p placement) isOver() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}
