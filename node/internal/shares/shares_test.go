package shares

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

func sleep(d time.Duration) func(context.Context) error {
	return func(ctx context.Context) error {
		select {
		case <-time.After(d):
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// flood keeps eight jobs of a second each in line until the test ends.
func flood(t *testing.T, s *Share, bytes int64) {
	for height := range uint64(8) {
		go func() {
			for t.Context().Err() == nil {
				_ = s.Do(t.Context(), Job{Bytes: bytes, Height: height}, sleep(time.Second))
			}
		}()
	}
	synctest.Wait()
}

func waited(t *testing.T, s *Share, job Job) (wait time.Duration) {
	began := time.Now()
	if err := s.Do(t.Context(), job, func(context.Context) error { wait = time.Since(began); return nil }); err != nil {
		t.Fatal(err)
	}
	return wait
}

func TestOneFloodDelaysNobodyAndSeveralOnlyByATurn(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		pool := NewPool(40, 200, 4)
		honest := pool.Share()
		flood(t, pool.Share(), 100)
		if wait := waited(t, honest, Job{Bytes: 100}); wait > 0 {
			t.Errorf("beside one flood, the largest block waits %s", wait)
		}
		flood(t, pool.Share(), 100)
		flood(t, pool.Share(), 11)
		for range 5 {
			time.Sleep(time.Minute + time.Millisecond)
			if small, large := waited(t, honest, Job{Bytes: 10}), waited(t, honest, Job{Bytes: 100}); small > 0 || large > 2*time.Second {
				t.Errorf("beside three floods, a small block waits %s and the largest %s", small, large)
			}
		}
	})
}

func TestMemoryIsBoundedAndEveryJobRuns(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		const private, common, chains = 256, 1000, 16
		pool, random := NewPool(private, common, chains), rand.New(rand.NewPCG(1, 0))
		var held atomic.Int64
		var jobs sync.WaitGroup
		for range chains {
			s := pool.Share()
			for height := range uint64(10) {
				bytes, lasts := 1+random.Int64N(common/2)>>random.IntN(6), time.Duration(random.IntN(1000))*time.Millisecond
				ctx, cancel := context.WithTimeout(t.Context(), []time.Duration{time.Hour, time.Second}[height%2])
				jobs.Go(func() {
					defer cancel()
					err := s.Do(ctx, Job{Bytes: bytes, Height: height}, func(context.Context) error {
						if now := held.Add(bytes); now > private+common {
							t.Errorf("%d bytes are in use", now)
						}
						time.Sleep(lasts)
						held.Add(-bytes)
						return nil
					})
					if err != nil && height%2 == 0 {
						t.Error(err)
					}
				})
			}
		}
		if jobs.Wait(); pool.free != common || len(pool.waiting) > 0 {
			t.Errorf("afterwards %d bytes are free and %d jobs wait", pool.free, len(pool.waiting))
		}
	})
}

func TestLowestBlockOfAChainGoesFirst(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		s := NewPool(0, 10, 1).Share()
		var order []uint64
		var jobs sync.WaitGroup
		for _, height := range []uint64{9, 5, 3, 4} {
			jobs.Go(func() {
				_ = s.Do(t.Context(), Job{Bytes: 99, Height: height}, func(ctx context.Context) error {
					order = append(order, height)
					return sleep(time.Second)(ctx)
				})
			})
			synctest.Wait()
			if waiting := s.Waiting(height); waiting != (height != 9) {
				t.Errorf("block %d waits: %v", height, waiting)
			}
		}
		if jobs.Wait(); !slices.Equal(order, []uint64{9, 3, 4, 5}) {
			t.Errorf("the order is %v", order)
		}
	})
}

func TestStalledJobMakesWayOnlyForOtherChainsAndLowerBlocks(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		pool := NewPool(0, 20, 3)
		a, b, c := pool.Share(), pool.Share(), pool.Share()
		stall := func(s *Share, height uint64) chan error {
			ended := make(chan error, 1)
			go func() {
				ended <- s.Do(t.Context(), Job{Bytes: 10, Height: height, Turn: time.Minute}, sleep(time.Hour))
			}()
			synctest.Wait()
			return ended
		}
		first, second := stall(a, 5), stall(b, 5)
		wait := waited(t, c, Job{Bytes: 10})
		if synctest.Wait(); wait != time.Minute || len(first)+len(second) != 1 {
			t.Errorf("another chain waits %s, and %d jobs end", wait, len(first)+len(second))
		}
		time.Sleep(time.Hour)
		stalled := stall(a, 5)
		stall(a, 6)
		if time.Sleep(2 * time.Minute); len(stalled) > 0 {
			t.Error("a block makes way for a later one")
		}
		if wait := waited(t, a, Job{Bytes: 10, Height: 4}); wait > 0 || !errors.Is(<-stalled, ErrTurnOver) {
			t.Errorf("an earlier block waits %s", wait)
		}
	})
}
