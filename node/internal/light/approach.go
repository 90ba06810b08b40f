package light

import (
	"context"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

// A chain is busy if at least leastFilled of its last recentBlocks have data. For fewer,
// connections would mostly be opened in vain.
const (
	recentBlocks  = 8
	leastFilled   = 3
	approachPause = time.Second
)

// KeepApproaching connects to the custodians of the coming blocks while the chain is
// busy, until ctx ends.
func (s Sampler) KeepApproaching(ctx context.Context) {
	for approached := uint64(0); broadcast.Wait(ctx, approachPause, nil); {
		changed := s.Records.Changed()
		if head := s.Records.HeadHeight(); head != approached && s.isBusy(head) {
			approached = head
			s.Chunks.Approach(ctx, s.Records.Chain.ID, head)
			continue
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func (s Sampler) isBusy(head uint64) bool {
	filled := 0
	for _, header := range s.Records.Headers(max(head, recentBlocks)-recentBlocks+1, head) {
		if header.Size > 0 {
			filled++
		}
	}
	return filled >= leastFilled
}
