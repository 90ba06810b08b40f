package sim

import (
	"sync"
	"time"
)

// signal is a condition variable whose waits can end at a time. Its user's
// mutex guards it.
type signal struct{ next chan struct{} }

func (s *signal) notify() {
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// wait releases mu until a notice comes, done is closed, or the earliest of the
// times that are not zero.
func (s *signal) wait(mu *sync.Mutex, done <-chan struct{}, times ...time.Time) {
	if s.next == nil {
		s.next = make(chan struct{})
	}
	notice := s.next
	mu.Unlock()
	defer mu.Lock()
	var earliest time.Time
	for _, t := range times {
		if !t.IsZero() && (earliest.IsZero() || t.Before(earliest)) {
			earliest = t
		}
	}
	var due <-chan time.Time
	if !earliest.IsZero() {
		timer := time.NewTimer(time.Until(earliest))
		defer timer.Stop()
		due = timer.C
	}
	select {
	case <-notice:
	case <-done:
	case <-due:
	}
}

// passed reports whether a time is set and has come.
func passed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
