package units

import (
	"testing"
	"time"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]Size{"0": 0, "4096": 4096, "2MiB": 2 << 20, "2 mib": 2 << 20, "1.5KiB": 1536, "22MB": 22e6, "010": 10, "7B": 7} {
		var got, again Size
		if err := got.Set(text); err != nil || got != want || again.Set(got.String()) != nil || again != want {
			t.Errorf("%q = %d, then %d, %v; want %d", text, got, again, err, want)
		}
	}
	for _, text := range []string{"", "-1", "2M", "1,5MB", "MiB", "9999999999TiB", "1e3"} {
		if err := new(Size).Set(text); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{"0": 0, "500ms": 500 * time.Millisecond, "7d": 168 * time.Hour, "0.5D": 12 * time.Hour, "1h 30M": 90 * time.Minute} {
		var got, again Duration
		if err := got.Set(text); err != nil || got != Duration(want) || again.Set(got.String()) != nil || again != got {
			t.Errorf("%q = %v, then %v, %v; want %v", text, got, again, err, want)
		}
	}
	for _, text := range []string{"", "-1s", "5", "week", "999999999d"} {
		if err := new(Duration).Set(text); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}
