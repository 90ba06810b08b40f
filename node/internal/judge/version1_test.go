package judge

import (
	"slices"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

func TestAHomeOfTheFirstReleaseKeepsWhatItMissedAndWhatItSawWithheld(t *testing.T) {
	const retention, last = time.Hour, 100
	began := time.Unix(1_800_000_000, 0)
	signed := func(height uint64) time.Time { return began.Add(time.Duration(height) * time.Minute) }
	onArrival := signed
	onReturn := func(uint64) time.Time { return signed(last) }
	span := func(first, last uint64) heights.Set { return heights.Set{{First: first, Last: last}} }
	for name, c := range map[string]struct {
		anchor, next uint64
		received     func(uint64) time.Time
		unavailable  heights.Set
		oldMissed    uint64
		want         verdict.Memory
	}{
		"keeping up":                 {1, last - 2, onArrival, nil, 0, verdict.Memory{}},
		"stuck on a withheld block":  {1, 5, onArrival, span(5, 5), 0, verdict.Memory{Seen: last, Owed: span(5, 5)}},
		"anchored at a withheld one": {5, 5, onArrival, span(5, 5), 0, verdict.Memory{Seen: last, Owed: span(5, 5)}},
		"new, at an expired anchor":  {5, 5, onReturn, span(5, 5), 0, verdict.Memory{Missed: span(5, last)}},
		"back from a long absence":   {1, 5, onReturn, span(5, 9), last, verdict.Memory{Missed: span(5, last)}},
		"shown a far header":         {1, 5, onArrival, span(5, 5), 1 << 50, verdict.Memory{Seen: last, Missed: span(5, last), Owed: span(5, 5)}},
	} {
		got := recall(chaindb.Version1Presence{Heard: began, Left: began, Missed: c.oldMissed}, verdict.Records{
			Anchor: c.anchor, Next: c.next, Known: span(c.anchor, last), Unavailable: c.unavailable,
			Block: func(height uint64) (verdict.Block, bool) {
				return verdict.Block{Signed: signed(height), Received: c.received(height)}, true
			},
		}, retention)
		if got.Seen != c.want.Seen || !slices.Equal(got.Missed, c.want.Missed) || !slices.Equal(got.Owed, c.want.Owed) || !got.Heard.Equal(signed(last)) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
