package acquire

import (
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

func TestEveryUnavailableBlockGetsItsTurnHoweverSlowTheRetries(t *testing.T) {
	const blocks = 20
	held := verdict.Records{Anchor: 1, Next: 1, Unavailable: heights.Set{{First: 1, Last: blocks}}}
	s, turns := schedule{backoff: firstRetry}, map[uint64]int{}
	for range blocks {
		// The last retries have failed, and took so long that a new sweep is due.
		s.working, s.retries, s.lastSweep = map[uint64]bool{}, 0, time.Now().Add(-slowestRetry)
		s.update(nil, held, 1)
		for height, _ := s.next(); height > 0; height, _ = s.next() {
			turns[height]++
		}
	}
	if len(turns) != blocks || turns[1] != blocks {
		t.Errorf("want a turn for each block, and one in every round for the first; got %v", turns)
	}
}
