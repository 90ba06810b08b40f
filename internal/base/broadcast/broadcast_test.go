package broadcast

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestNotifyClosesOnlyChannelsTakenBeforeIt(t *testing.T) {
	var s Signal
	s.Notify()
	first, second := s.Next(), s.Next()
	if closed(first) {
		t.Error("an earlier Notify counts")
	}
	s.Notify()
	s.Notify()
	if !closed(first) || !closed(second) || closed(s.Next()) {
		t.Error("the wrong channels are closed")
	}
}

func TestWaitEndsWithTheFirstOfThree(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		var s Signal
		var woken, cancelled atomic.Int32
		for _, wake := range []<-chan struct{}{s.Next(), s.Next(), nil} {
			go func() {
				if Wait(ctx, time.Hour, wake) {
					woken.Add(1)
				} else {
					cancelled.Add(1)
				}
			}()
		}
		expect := func(step string, wantWoken, wantCancelled int32) {
			if synctest.Wait(); woken.Load() != wantWoken || cancelled.Load() != wantCancelled {
				t.Errorf("%s: %d woken and %d cancelled", step, woken.Load(), cancelled.Load())
			}
		}
		if !Wait(ctx, time.Minute, nil) {
			t.Error("a timeout counts as cancellation")
		}
		expect("a minute on", 0, 0)
		s.Notify()
		expect("notified", 2, 0)
		wake := s.Next()
		cancel()
		expect("cancelled", 2, 1)
		if s.Notify(); Wait(ctx, 0, wake) {
			t.Error("waking outranks cancellation")
		}
	})
}
