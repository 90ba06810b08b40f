// Package broadcast wakes every goroutine that waits for something to change.
// Start at [Signal].
package broadcast

import (
	"context"
	"sync"
	"time"
)

// Signal is a condition variable that works in a select. Take [Signal.Next]
// before looking at the condition, so that no change is missed. The zero value
// is ready.
type Signal struct {
	mu   sync.Mutex
	next chan struct{}
}

// Next returns a channel that the next Notify closes.
func (s *Signal) Next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

// Notify wakes all who wait.
func (s *Signal) Notify() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// Wait returns true after longest, or once wake is closed, and false if ctx
// ends first. Wake may be nil.
func Wait(ctx context.Context, longest time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(longest)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-wake:
	}
	return ctx.Err() == nil
}
