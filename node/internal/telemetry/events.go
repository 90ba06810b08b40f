// Package telemetry is how a node shows its work: Prometheus metrics and a feed
// of events. Start at [NewMetrics] and [Feed].
package telemetry

import (
	"sync"

	"github.com/colonnade-da/colonnade/api"
)

// backlog is how many events a subscriber may lag before it is cut off.
const backlog = 8192

// Feed passes events to subscribers and never waits for one. The zero value is
// ready, and it is safe for concurrent use.
type Feed struct {
	mu          sync.Mutex
	subscribers map[chan api.Event]bool
}

// Subscribe returns the events from now on. The channel is closed if its reader
// falls behind, so that no event is ever missed unnoticed.
func (f *Feed) Subscribe() (events <-chan api.Event, cancel func()) {
	channel := make(chan api.Event, backlog)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.subscribers == nil {
		f.subscribers = map[chan api.Event]bool{}
	}
	f.subscribers[channel] = true
	return channel, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.subscribers, channel)
	}
}

// Publish passes on an event.
func (f *Feed) Publish(event api.Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for channel := range f.subscribers {
		select {
		case channel <- event:
		default:
			delete(f.subscribers, channel)
			close(channel)
		}
	}
}
