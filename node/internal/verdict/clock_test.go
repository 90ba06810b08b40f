package verdict

import (
	"testing"
	"time"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func TestWhichTimeAProducerSigns(t *testing.T) {
	const day, minute = 24 * time.Hour, time.Minute
	// A reading is taken a minute after the one before. Its clocks and its result
	// are given by how far they are from the true time.
	type reading struct {
		wall             time.Duration
		strangers, named []time.Duration
		slept            bool
		signs            time.Duration
		why              Kind
	}
	right := []time.Duration{0}
	for name, readings := range map[string][]reading{
		"a right clock":                 {{}, {strangers: right}},
		"a small correction":            {{}, {wall: 3 * time.Second, signs: 3 * time.Second}},
		"a jump ahead, and back":        {{}, {wall: day, why: ClockJumped}, {}},
		"a jump back":                   {{}, {wall: -day, why: ClockJumped}, {wall: -day, strangers: right, why: ClockJumped}},
		"a start with a clock ahead":    {{wall: day, strangers: right, why: ClockJumped}, {wall: day, strangers: right, why: ClockJumped}},
		"the same with nobody to tell":  {{wall: day, signs: day}, {strangers: right, why: SignedAhead}},
		"sleep, which peers bear out":   {{}, {slept: true, strangers: right}},
		"sleep, which nobody bears out": {{}, {slept: true, signs: -minute, why: ClockJumped}},
		"strangers who lie ahead":       {{}, {strangers: []time.Duration{day, day}}},
		"strangers who lie behind":      {{}, {strangers: []time.Duration{-day}, why: ClockJumped}},
		"a liar among strangers":        {{}, {wall: day, strangers: []time.Duration{0, day, 0}, why: ClockJumped}},
		"a named peer outranks them":    {{}, {wall: day, strangers: []time.Duration{day, day}, named: right, why: ClockJumped}},
	} {
		var clock Clock
		var steady time.Duration
		parent := noon.Add(-time.Hour)
		for i, r := range readings {
			if i > 0 && !r.slept {
				steady += minute
			}
			truth := noon.Add(time.Duration(i) * minute)
			f := &Facts{Now: Time{truth.Add(r.wall), steady}}
			for rank, clocks := range [][]time.Duration{Stranger: r.strangers, Named: r.named} {
				for _, off := range clocks {
					f.Peers = append(f.Peers, Peer{Rank: Rank(rank), Clock: truth.Add(off)})
				}
			}
			clock.Observe(f)
			signed, why := clock.Read(f.Now, parent)
			if signed.Sub(truth) != r.signs || why.Kind != r.why {
				t.Errorf("%s, reading %d: off by %s with the reason %q, want %s and %q", name, i, signed.Sub(truth), why.Code(), r.signs, Reason{Kind: r.why}.Code())
			}
			parent = later(parent, signed)
		}
	}
}
