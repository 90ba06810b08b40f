package trials

import (
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
)

func TestAProofThatAFullDiskRefusedIsStoredBeforeAnyFurtherHeader(t *testing.T) {
	simulate(t, func(w *world) {
		a, blocks := w.lurker(), w.forge(2, 100, 0)
		a.add(blocks[0])
		light := w.join("light", node.Config{Role: api.Light, Peers: []string{a.address}}, seam.Hooks{})
		w.reach(1, api.Accepted, light)

		w.sim.Machine(light.Name).Disk.SetSize(8 << 20) // less than a node leaves spare
		a.stray.Store(&w.forge(1, 100, 0)[0].Header)
		w.reach(1, api.Invalid, light)
		a.stray.Store(nil)
		w.sim.Machine(light.Name).Disk.SetSize(0)
		a.add(blocks[1])
		w.reach(2, api.Invalid, light)

		a.leave()
		if now := w.progress(w.restart(light, seam.Hooks{})); now.InvalidFrom != 1 {
			w.Errorf("after a restart it reports %+v", now)
		}
	})
}

func TestRequireAcceptedServesNoBlockThatWasConvictedDuringTheRead(t *testing.T) {
	simulate(t, func(w *world) {
		var reading atomic.Bool
		var asked atomic.Int64
		convicted := make(chan struct{})
		a := w.newAccomplice(func(uint64) bool {
			if reading.Load() {
				asked.Add(1)
				<-convicted
			}
			return true
		}, true, nil)
		block := w.forge(1, 50_000, 0)[0]
		a.add(block)
		strict := w.join("strict", node.Config{Role: api.Light, Peers: []string{a.address}, RequireAccepted: true}, seam.Hooks{})
		w.reach(1, api.Accepted, strict)
		id := must(strict.Blobs(w.Context(), mainChain, 1, ""))[0].ID

		reading.Store(true)
		answer := make(chan error, 1)
		go func() { _, err := strict.Blob(w.Context(), id); answer <- err }()
		w.counts("the node asks for the blob", &asked, 1)
		a.stray.Store(&w.forge(1, 100, 0)[0].Header)
		w.reach(1, api.Invalid, strict)
		close(convicted)
		if err := <-answer; httpStatus(err) != http.StatusConflict {
			w.Errorf("the read ended with %v", err)
		}
	})
}
