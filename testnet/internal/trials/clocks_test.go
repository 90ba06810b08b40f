package trials

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

func TestAProducersClockThatJumpsAheadHaltsNothingAndLosesNothing(t *testing.T) {
	for _, jump := range []string{"for one reading", "while it runs", "while it is off"} {
		t.Run(jump, func(t *testing.T) {
			simulate(t, func(w *world) {
				nodes := []*localnet.Node{w.add("full", api.Full), w.add("light", api.Light)}
				var once atomic.Bool
				name := localnet.ProducerName(mainChain)
				machine := w.sim.Machine(name)
				p := w.open(name, node.Config{Role: api.Producer}, seam.Hooks{Finish: func(d *chain.Draft) (chain.Header, []byte) {
					if once.Swap(false) {
						return d.Finish(time.Now().Add(24 * time.Hour))
					}
					return d.Finish(machine.Now())
				}})
				before := must(p.Submit(w.Context(), "", []byte("before")))
				switch w.keepUp(p, nodes...); jump {
				case "for one reading":
					once.Store(true)
				case "while it runs":
					machine.StepClock(24 * time.Hour)
				default:
					w.stop(p)
					machine.StepClock(24 * time.Hour)
					p = w.reopen(p)
				}
				after := must(p.Submit(w.Context(), "", []byte("after")))
				w.keepUp(p, nodes...)
				time.Sleep(w.Network.Retention / 4)
				for _, n := range append(nodes, p) {
					for _, receipt := range []api.Receipt{before, after} {
						if _, err := n.Blob(w.Context(), receipt.ID); err != nil {
							w.Errorf("%s lacks the blob of block %d: %v", n.Name, receipt.Height, err)
						}
					}
				}
				if now := w.progress(p); (now.Waiting == "clock_jumped") == (jump == "for one reading") {
					w.Errorf("the producer reports %+v", now)
				}
			}, shortRetention)
		})
	}
}

func TestALightNodesClockIsSetBack(t *testing.T) {
	simulate(t, func(w *world) {
		w.add("full", api.Full)
		p, machine := w.runProducer(node.Config{}), w.sim.Machine("light")
		machine.StepClock(24 * time.Hour)
		light := w.add("light", api.Light)
		w.keepUp(p, light)
		w.stop(light)
		machine.StepClock(-24 * time.Hour)
		light = w.reopen(light)
		w.keepUp(p, light)

		machine.StepClock(24 * time.Hour)
		w.keepUp(p, light)
		machine.StepClock(-24 * time.Hour)
		stamped := w.progress(light).Head
		w.keepUp(p, light)

		// Now it is set back too far.
		machine.StepClock(-time.Hour)
		w.stalls(light, "clock_behind", "correct this clock")
		machine.StepClock(time.Hour)
		w.keepUp(p, light)
		w.until("what it stamped a day ahead is pruned", w.prunedAt(stamped, light))
	}, shortRetention)
}

func TestBackdatingDoesNotShortenTheRetentionOfNodesThatArePresent(t *testing.T) {
	simulate(t, func(w *world) {
		a := w.lurker()
		full := w.join("full", node.Config{Role: api.Full, Peers: []string{a.address}}, seam.Hooks{})
		time.Sleep(time.Minute)
		var parent *chain.Header
		for range 3 {
			block := w.sign(parent, time.Now().Add(-24*time.Hour), nil, nil)
			a.add(block)
			parent = &block.Header
		}
		w.reach(3, api.Accepted, full)
		time.Sleep(w.Network.Retention - 10*time.Second)
		if _, err := full.Blobs(w.Context(), mainChain, 1, ""); err != nil {
			w.Errorf("within the retention: %v", err)
		}
		w.until("it is pruned", w.prunedAt(1, full))
	}, shortRetention)
}
