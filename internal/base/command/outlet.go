package command

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"time"
)

const (
	// outletBacklog is how many bytes wait for a reader that has stalled.
	outletBacklog = 1 << 20
	// outletPatience is how long a write waits for a reader that has kept up so far.
	// Without any wait, a crash would lose the last lines before it.
	outletPatience = 20 * time.Millisecond
)

var errStalled = errors.New("nothing reads it")

// An outlet queues a daemon's writes to one of its outputs. If the reader stalls or
// leaves, text is lost, but the daemon goes on. Each write arrives whole or not at
// all.
type outlet struct {
	out io.Writer

	mu      sync.Mutex
	queue   [][]byte
	backlog int           // bytes in the queue and being written
	drained chan struct{} // nil unless a goroutine is emptying the queue
	lost    int           // writes, since the last that arrived
	cause   error         // of the latest loss
	// resumed is called when text arrives again after a loss.
	resumed func(lost int, cause error)
}

// Write never fails.
func (o *outlet) Write(text []byte) (int, error) {
	o.mu.Lock()
	if o.backlog > 0 && o.backlog+len(text) > outletBacklog {
		o.lost, o.cause = o.lost+1, errStalled
		o.mu.Unlock()
		return len(text), nil
	}
	o.queue, o.backlog = append(o.queue, bytes.Clone(text)), o.backlog+len(text)
	keptUp := o.drained == nil
	if keptUp {
		o.drained = make(chan struct{})
		go o.drain()
	}
	o.mu.Unlock()
	if keptUp {
		o.flush(outletPatience)
	}
	return len(text), nil
}

func (o *outlet) drain() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.queue) > 0 {
		text := o.queue[0]
		o.queue[0], o.queue = nil, o.queue[1:]
		o.mu.Unlock()
		_, err := o.out.Write(text)
		o.mu.Lock()
		if o.backlog -= len(text); err != nil {
			o.lost, o.cause = o.lost+1, err
		} else if o.lost > 0 && len(o.queue) == 0 {
			lost, cause, resumed := o.lost, o.cause, o.resumed
			if o.lost, o.cause = 0, nil; resumed != nil {
				// resumed writes to the outlet, and a write waits for this goroutine. So it
				// needs one of its own.
				go resumed(lost, cause)
			}
		}
	}
	close(o.drained)
	o.drained = nil
}

// flush waits, up to a limit, until all that was written has been passed on.
func (o *outlet) flush(limit time.Duration) {
	o.mu.Lock()
	drained := o.drained
	o.mu.Unlock()
	if drained != nil {
		select {
		case <-drained:
		case <-time.After(limit):
		}
	}
}

func (o *outlet) onResume(resumed func(lost int, cause error)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.resumed = resumed
}

// trouble returns why text is being lost, or nil.
func (o *outlet) trouble() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.cause
}
