package verdict

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestMarksEndNoWaitEarlyAndStayFew(t *testing.T) {
	const wait, slack = 10 * time.Second, 10 * time.Second / 256
	random := rand.New(rand.NewPCG(1, 1))
	var m marks
	began := []time.Duration{0} // by height
	for now := time.Duration(0); now < 4*wait; now += time.Duration(random.Int64N(int64(slack / 4))) {
		if random.IntN(200) == 0 {
			began = began[:max(len(began)-random.IntN(40), 1)]
			m.cancel(uint64(len(began) - 1))
		}
		for range random.IntN(3) {
			began = append(began, now)
		}
		m.begin(uint64(len(began)-1), now, wait)
		upTo, left := m.ended(now)
		if upTo > 0 && now-began[upTo] < wait {
			t.Fatalf("height %d has waited only %s", upTo, now-began[upTo])
		}
		if next := int(upTo) + 1; next < len(began) && (left <= 0 || now+left > began[next]+wait+slack) {
			t.Fatalf("height %d has waited %s, and has %s left", next, now-began[next], left)
		}
		if len(m) > 260 {
			t.Fatalf("%d marks", len(m))
		}
	}
}
