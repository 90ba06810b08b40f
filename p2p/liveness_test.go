package p2p

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/colonnade-da/colonnade/internal/sim"
)

// star returns a host on a link, and some peers that it has talked to.
func (w world) star(rate sim.Rate, count int) (h *Host, peers []*Host) {
	h = w.host(sim.Spec{Link: sim.Link{Up: rate, Down: rate, Delay: 75 * time.Millisecond}}, Config{})
	for i := range count {
		if peers = append(peers, w.host(sim.Spec{}, Config{})); w.ask(h, peers[i]) != nil {
			w.Fatal("cannot connect")
		}
	}
	time.Sleep(5 * time.Second)
	return h, peers
}

func TestDeadConnectionsAreNoticedWithinSeconds(t *testing.T) {
	for _, rate := range []sim.Rate{256 * sim.Kbit, sim.Gbit} {
		simulate(t, func(w world) {
			h, peers := w.star(rate, 8)
			w.Partition(w.machines[peers[0]].Name)
			began := time.Now()
			if err := w.ask(h, peers[0]); err == nil || time.Since(began) > 11*time.Second || len(h.Peers()) != 7 {
				w.Errorf("with one dead peer: %v after %s, and %d are left", err, time.Since(began), len(h.Peers()))
			}
			w.Partition(w.machines[h].Name)
			began = time.Now()
			if err := w.ask(h, peers[1]); err == nil || time.Since(began) > 6*time.Second {
				w.Errorf("without a network: %v after %s", err, time.Since(began))
			}
			if took := w.await("the idle ones are closed too", func() bool { return len(h.Peers()) == 0 }); took > time.Second {
				w.Errorf("that took %s", took)
			}
			w.await("the peers notice, though they ask nothing", func() bool { return len(peers[2].Peers()) == 0 })
		})
	}
}

func TestAFullLinkAndASlowHandlerAreNotTakenForDead(t *testing.T) {
	small, large := wrapperspb.Bytes(nil), wrapperspb.Bytes(make([]byte, 48<<10))
	for _, sizes := range [][2]*wrapperspb.BytesValue{{small, large}, {large, small}} {
		simulate(t, func(w world) {
			h, peers := w.star(256*sim.Kbit, 16)
			var calls sync.WaitGroup
			for _, peer := range peers {
				peer.Handle("bulk/1", roomy, func(_ context.Context, s *Stream) error {
					err := s.Receive(new(wrapperspb.BytesValue), MaxMessageSize)
					time.Sleep(15 * time.Second)
					return errors.Join(err, s.Send(sizes[1]))
				})
				calls.Go(func() {
					err := h.Call(w.Context(), peer.inner.ID(), "bulk/1", func(s *Stream) error {
						return errors.Join(s.Send(sizes[0]), s.Receive(new(wrapperspb.BytesValue), MaxMessageSize))
					})
					if err != nil {
						w.Error(err)
					}
				})
			}
			for i := range 40 { // each of these waits behind the rest
				time.Sleep(time.Second)
				calls.Go(func() {
					if err := w.ask(h, peers[i%len(peers)]); err != nil {
						w.Error(err)
					}
				})
			}
			calls.Wait()
		})
	}
}

func TestASmallExchangeTakesFewPackets(t *testing.T) {
	simulate(t, func(w world) {
		h, peers := w.star(sim.Gbit, 1)
		total := func() int64 { sent, received := w.machines[h].Traffic(); return sent + received }
		before := total()
		err := w.ask(h, peers[0])
		if time.Sleep(time.Second); err != nil || total()-before > 550 {
			w.Errorf("%d bytes, %v", total()-before, err)
		}
	})
}
