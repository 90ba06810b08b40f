package verdict

import (
	"testing"
	"time"
)

func TestTheFurtherWaitIsAsDocumentedAndEndsWithinTheRetention(t *testing.T) {
	const second = time.Second
	for _, c := range []struct{ window, retention, want time.Duration }{
		{10 * second, 7 * 24 * time.Hour, 30 * second},
		{second / 5, time.Hour, 5 * second},
		{10 * second, 40 * second, 15 * second},
		{second, 5 * second, 2 * second},
		{time.Hour, time.Hour + 2*second, second},
	} {
		r := Rules{Role: Full, FraudWindow: c.window, Retention: c.retention}
		if got := r.FurtherWait(); got != c.want || c.window+got >= c.retention || r.namedWait() >= got {
			t.Errorf("window %s, retention %s: a further wait of %s, want %s; a full node waits %s", c.window, c.retention, got, c.want, r.namedWait())
		}
	}
}
