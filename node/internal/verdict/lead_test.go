package verdict

import (
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/heights"
)

// The producer backdates its headers, so they confirm no time. A stranger tells a time
// that is a day behind, and the right one after a short break. It so suggests that the
// node's clock was ahead, and that the break lasted a day.
func TestOnlyANamedFullNodeShowsThatTheClockWasAhead(t *testing.T) {
	const day, pause = 24 * time.Hour, 5 * time.Second
	breaks := map[string]func(*Facts){
		"a restart": func(f *Facts) { f.Presence, f.Now.Steady = &Presence{Memory: f.Presence.Memory}, 0 },
		"a sleep":   func(*Facts) {},
	}
	for name, c := range map[string]struct {
		named  Peer
		agrees bool // the named peer tells the stranger's times
		missed bool
	}{
		"a named node of the first release": {named: Peer{Role: Full, Answered: true, Offer: 1}},
		"a named node that is down":         {named: Peer{Role: Full}},
		"a named node that agrees":          {named: Peer{Role: Full, Answered: true, Offer: 1}, agrees: true, missed: true},
		"no named full node":                {named: Peer{Role: Light}, missed: true},
	} {
		for kind, interrupt := range breaks {
			f := &Facts{
				Rules: Rules{Role: Light, FraudWindow: 10 * time.Second, Deadline: 10 * time.Second, Retention: time.Hour},
				Records: Records{Anchor: 1, Next: 2, Known: heights.Set{{First: 1, Last: 1}}, Block: func(uint64) (Block, bool) {
					return Block{Signed: noon.Add(-2 * day), Received: noon}, true
				}},
				Now: Time{Wall: noon}, Presence: &Presence{Memory: Memory{Heard: noon, Left: noon}},
			}
			round := func(off time.Duration) {
				named, told := c.named, f.Now.Wall.Add(off)
				if named.ID, named.Rank, named.Asked = "named", Named, true; c.agrees {
					named.Clock = told
				}
				f.Peers = []Peer{named, {ID: "stranger", Role: Full, Asked: true, Answered: true, Offer: 1, Clock: told}}
				f.Presence.Observe(f)
			}
			round(-day)
			interrupt(f)
			f.Now.Wall = f.Now.Wall.Add(pause)
			f.Known.Add(2, 3)
			round(0)
			if got := f.Presence.Missed.Has(2); got != c.missed {
				t.Errorf("with %s, after %s: missed is %t, want %t", name, kind, got, c.missed)
			}
		}
	}
}
