package flow

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

// All times here are synthetic.

const firstWindow = 128 << 10

func closed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}

// wire carries one transfer after the other, each after a round trip.
type wire struct {
	mu   sync.Mutex
	rate float64
	free time.Time
}

func (w *wire) carry(bytes int) {
	w.mu.Lock()
	w.free = later(w.free, time.Now().Add(100*time.Millisecond)).Add(timeFor(bytes, w.rate))
	through := w.free
	w.mu.Unlock()
	time.Sleep(time.Until(through))
}

// flood has far more to move than the wire carries. It returns the share of the
// wire that was used, the longest that a transfer took, and how many were late.
func flood(l *Link, w *wire, lasting time.Duration) (used float64, longest time.Duration, late int) {
	var mu sync.Mutex
	var workers sync.WaitGroup
	began, moved := time.Now(), 0
	for range 16 {
		workers.Go(func() {
			for time.Since(began) < lasting {
				size := l.Portion()
				transfer := l.Queue(context.Background(), Spec{Size: size})
				<-transfer.Ready()
				w.carry(size)
				transfer.Moved(size)
				_, took := transfer.Progress()
				transfer.Confirm(size)
				mu.Lock()
				if moved, longest = moved+size, max(longest, took); closed(transfer.Late()) {
					late++
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	return float64(moved) / w.rate / time.Since(began).Seconds(), longest, late
}

func TestAnOverloadedLinkStaysFullWithAShortQueueAndNobodyLate(t *testing.T) {
	for _, rate := range []float64{32e3, 125e3, 3e6, 125e6} {
		bubble.Run(t, func(t *testing.T) {
			l, w := NewLink(firstWindow), &wire{rate: rate}
			used, longest, late := flood(l, w, time.Minute)
			learned, limiting := l.State()
			if used < 0.9 || longest > 5*time.Second || late > 0 || !limiting || float64(learned) < rate*0.8 || float64(learned) > rate*2 {
				t.Errorf("at %v bytes a second: %.2f used, up to %v each, %d late, %d learned, limiting: %v", rate, used, longest, late, learned, limiting)
			}
			time.Sleep(crowdedBreak)
			if _, limiting := l.State(); limiting {
				t.Error("an idle link is still the limit")
			}
		})
	}
}

func TestTheWindowFollowsALinkDownAndUp(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		l, w := NewLink(firstWindow), new(wire)
		for _, w.rate = range []float64{3e6, 125e3, 12e6} {
			flood(l, w, 2*time.Minute)
			if queue := timeFor(l.Window(), w.rate); queue < time.Second || queue > 2*mostHorizon {
				t.Errorf("at %v bytes a second the window holds %v", w.rate, queue)
			}
		}
	})
}

func start(l *Link, count int, spec Spec) (transfers []*Transfer) {
	spec.Urgent = true
	for range count {
		transfers = append(transfers, l.Queue(context.Background(), spec))
	}
	return transfers
}

func countLate(transfers []*Transfer) (late int) {
	for _, transfer := range transfers {
		if closed(transfer.Late()) {
			late++
		}
		transfer.End()
	}
	return late
}

func TestOnlyCheckedAnswersMakeOthersLookSlow(t *testing.T) {
	for _, checked := range []bool{false, true} {
		bubble.Run(t, func(t *testing.T) {
			l := NewLink(firstWindow)
			quick, slow := start(l, 6, Spec{Size: 1 << 20}), start(l, 2, Spec{Size: 64 << 10})
			time.Sleep(50 * time.Millisecond)
			for _, transfer := range quick {
				transfer.Moved(1 << 20)
				if transfer.End(); checked {
					transfer.Confirm(1 << 20)
				}
			}
			time.Sleep(2 * time.Second)
			if grown, late := l.Window() > firstWindow, countLate(slow); grown != checked || (late == 2) != checked || late == 1 {
				t.Errorf("checked: %v; the window has grown: %v; %d are late", checked, grown, late)
			}
		})
	}
}

func TestABurstOfJunkBuysNoPatience(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		l := NewLink(firstWindow)
		silent, junk := start(l, 1, Spec{Size: 4 << 10}), start(l, 1, Spec{Size: 64 << 20})[0]
		time.Sleep(100 * time.Millisecond)
		junk.Moved(64 << 20)
		junk.End()
		time.Sleep(time.Second)
		if countLate(silent) != 1 {
			t.Error("the silent peer is not late")
		}
	})
}

func TestABusyLinkDoesNotHideASilentPeer(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		l := NewLink(firstWindow)
		silent := slices.Concat(start(l, 1, Spec{Size: 4 << 10}), start(l, 1, Spec{Size: 1 << 20, Greets: true}))
		large := start(l, 1, Spec{Size: 64 << 10}) // may be on its way, in one piece
		for range 10 {
			others := start(l, 4, Spec{Size: 4 << 10})
			time.Sleep(200 * time.Millisecond)
			for _, transfer := range others {
				transfer.Moved(4 << 10)
				transfer.Confirm(4 << 10)
			}
		}
		if lateLarge, lateSilent := countLate(large), countLate(silent); lateLarge > 0 || lateSilent != 2 {
			t.Errorf("%d large and %d silent ones are late", lateLarge, lateSilent)
		}
	})
}

func TestAFewQuickReceiptsMakeNobodyLookSlow(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		l := NewLink(firstWindow)
		liars, honest := start(l, 2, Spec{Size: 256 << 10}), start(l, 3, Spec{Size: 256 << 10})
		liars[0].Acknowledge("a")
		liars[1].Acknowledge("b")
		time.Sleep(3 * time.Second)
		for i, transfer := range honest {
			transfer.Acknowledge(string(rune('c' + i)))
		}
		if rate, _ := l.State(); countLate(honest) > 0 || rate > 5*256<<10/2 {
			t.Errorf("%d are late, and the rate is %d", countLate(honest), rate)
		}
	})
}

func TestWhenAllAreOverdueFewAreHedged(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		all := start(NewLink(firstWindow), 32, Spec{Size: 32 << 10})
		time.Sleep(10 * time.Second)
		if late := countLate(all); late == 0 || late > 4 {
			t.Errorf("%d of 32 are late", late)
		}
	})
}

func TestADeadPeerIsFoundOutOnALinkThatIsAlwaysFull(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		l := NewLink(firstWindow)
		dead := start(l, 1, Spec{Size: 16 << 10})[0]
		defer dead.End()
		if flood(l, &wire{rate: 125e3}, 30*time.Second); !dead.Overtaken() || !closed(dead.Stalled()) {
			t.Error("it is still awaited")
		}
	})
}

func TestADeadlineMovesOnlyWhileBytesFlow(t *testing.T) {
	const wait = 10 * time.Second
	for name, c := range map[string]struct {
		burst, perSecond int // the second for a minute
		least, most      time.Duration
	}{
		"nothing":   {0, 0, wait, wait},
		"a burst":   {1 << 30, 0, wait, wait},
		"a trickle": {0, SlowestRate / 4, wait, wait * 3 / 2},
		"a flow":    {0, 2 * SlowestRate, time.Minute, time.Minute + wait},
	} {
		bubble.Run(t, func(t *testing.T) {
			outer, cancel := WithTimeout(t.Context(), wait, wait)
			defer cancel()
			ctx, cancel := WithTimeout(outer, time.Hour, time.Hour)
			defer cancel()
			began := time.Now()
			for Credit(ctx, c.burst); ctx.Err() == nil && time.Since(began) < time.Minute; synctest.Wait() {
				time.Sleep(time.Second)
				Credit(ctx, c.perSecond)
			}
			<-ctx.Done()
			if took := time.Since(began); took < c.least || took > c.most || !errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
				t.Errorf("%s: it ended after %v with %v", name, took, context.Cause(ctx))
			}
		})
	}
}
