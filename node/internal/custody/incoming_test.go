package custody

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

func TestARequestWaitsOnlyForItsOwnChunksAndNotForLong(t *testing.T) {
	for name, c := range map[string]struct {
		height      uint64
		index       int
		takes, want time.Duration
	}{
		"a chunk on its way": {7, 65, time.Second, time.Second},
		"a stalling source":  {7, 65, time.Minute, incomingWait},
		"another chunk":      {7, 2, time.Second, 0},
		"another block":      {8, 65, time.Second, 0},
	} {
		bubble.Run(t, func(t *testing.T) {
			var in incoming
			time.AfterFunc(c.takes, in.expect(7, []int{1, 65}))
			began := time.Now()
			if in.await(t.Context(), c.height, []int{0, c.index}); time.Since(began) != c.want {
				t.Errorf("%s: it waited for %s", name, time.Since(began))
			}
			time.Sleep(2 * c.takes)
			if synctest.Wait(); len(in.fetches) > 0 {
				t.Errorf("%s: the fetch is still listed", name)
			}
		})
	}
}
