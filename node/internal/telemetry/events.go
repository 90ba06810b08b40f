// Package telemetry is how a node shows its work: Prometheus metrics and a feed
// of events. Start at [NewMetrics] and [Feed].
package telemetry

import (
	"sync"
	"sync/atomic"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

const (
	// backlog is how many of the latest events a feed keeps.
	backlog = 8192
	// page bounds what one reader copies at a time.
	page = 256
)

// Feed numbers events from 1, and keeps the latest for readers, so that it never
// waits for one. The zero value is ready, and it is safe for concurrent use.
type Feed struct {
	// CutOff counts the subscribers whose streams were ended for falling behind.
	CutOff atomic.Int64
	grown  broadcast.Signal

	mu     sync.Mutex
	recent []api.Event // event n is at (n-1) % backlog
	count  uint64
}

// Publish adds an event.
func (f *Feed) Publish(event api.Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.count < backlog {
		f.recent = append(f.recent, event)
	} else {
		f.recent[f.count%backlog] = event
	}
	f.count++
	f.grown.Notify()
}

// Count returns the number of the latest event.
func (f *Feed) Count() uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.count
}

// After returns some of the events that follow a number, and a channel that is
// closed at the next new one. It reports false if they are no longer kept.
func (f *Feed) After(number uint64) (events []api.Event, grown <-chan struct{}, kept bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if number > f.count || f.count-number > backlog {
		return nil, nil, false
	}
	for ; number < f.count && len(events) < page; number++ {
		events = append(events, f.recent[number%backlog])
	}
	return events, f.grown.Next(), true
}
