package trials

import (
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/node"
)

// In these trials an honest named full node is in reach all the time, and only slow.

func TestANamedFullNodeIsNotPassedOverBeforeItHasHadItsTry(t *testing.T) {
	for name, c := range map[string]struct {
		quota int64
		clock time.Duration
	}{"it has no room for the block": {quota: 1}, "the header lies in its future": {clock: -time.Hour}} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				full := w.join("full", node.Config{Role: api.Full, ChainQuota: c.quota}, seam.Hooks{})
				w.sim.Machine(full.Name).StepClock(c.clock)
				a := w.accomplice(always, full)
				light := w.open("light", node.Config{Role: api.Light, Peers: []string{full.Address, a.address}}, seam.Hooks{})
				w.forbid(1, light)
				a.add(w.forge(1, 100, 1)...)
				w.stalls(light, "held_up", "has not run it")

				w.stop(full)
				w.sim.Machine(full.Name).StepClock(-c.clock)
				full.Config.ChainQuota, full.Config.Peers = 0, []string{a.address}
				w.reach(1, api.Invalid, w.reopen(full), light)
			})
		})
	}
}

func TestAProofThatOutlastsAStatusOnASlowLinkArrives(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		a := w.accomplice(always, full)
		a.add(w.forge(1, 2<<20, 1)...)
		w.reach(1, api.Invalid, full)
		a.leave()
		w.sim.Add("light", sim.Spec{Link: sim.Link{Up: 48 * sim.Kbit, Down: 48 * sim.Kbit}})
		w.reach(1, api.Invalid, w.add("light", api.Light))
	})
}
