package produce

import (
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

func TestAHeaderWaitsForASlowPlacementButNotForAStuckOrEndlessOne(t *testing.T) {
	const height, never = 10, 1000
	header := chain.Header{Height: height, Size: 512 << 10}
	step := das.PlacementTime(header) / 2 // the unit of all times below
	for name, c := range map[string]struct {
		gaining       uint64 // the block of which a few more chunks are placed at each step
		gains         int
		whole, ready  time.Duration
		wantedRelease time.Duration
	}{
		"ready at once":                   {height, 0, 1, 1, 1},
		"nothing is taken":                {height, 0, never, never, 2},
		"only further copies are missing": {height, 1, 1, never, 2},
		"slow":                            {height, 4, 5, never, 5},
		"stuck after a while":             {height, 2, never, never, 6},
		"a trickle":                       {height, 12, never, never, 8},
		"behind an earlier block":         {height - 1, 3, never, never, 7},
		"beside a later block":            {height + 1, 12, never, never, 2},
	} {
		t.Run(name, func(t *testing.T) {
			bubble.Run(t, func(t *testing.T) {
				p, began, ready := &Producer{holdings: newHoldings()}, time.Now(), make(chan struct{})
				// Each event comes just before its step ends, so that none ties with a timer.
				at := func(steps time.Duration, event func()) {
					timer := time.AfterFunc(steps*step-time.Millisecond, event)
					t.Cleanup(func() { timer.Stop() })
				}
				other := p.holdingOf(chain.Header{Height: c.gaining, Size: header.Size})
				for gain := 1; gain <= c.gains; gain++ {
					at(time.Duration(gain), func() { other.note(das.Progress{Chunks: gain}) })
				}
				at(c.whole, func() { p.holdingOf(header).note(das.Progress{Chunks: header.Chunks()}) })
				at(c.ready, func() { close(ready) })
				p.awaitRelease(header, began, ready)
				if steps := time.Since(began).Round(step) / step; steps != c.wantedRelease {
					t.Errorf("it was released after %d steps, not %d", steps, c.wantedRelease)
				}
			})
		})
	}
}
