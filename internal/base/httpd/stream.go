package httpd

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"
)

// Heartbeat is the longest that a [Stream] is silent while it waits. Proxies close
// one that is quiet for long, and clients take it for dead.
const Heartbeat = 15 * time.Second

// Stream is an answer of server-sent events. After a failure it sends nothing more.
type Stream struct {
	w       http.ResponseWriter
	request context.Context
	sent    time.Time
	broken  bool
}

// OpenStream begins the answer. The id is where a client that is cut off before
// the first event resumes.
func OpenStream(w http.ResponseWriter, r *http.Request, id string) *Stream {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store, no-transform")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds events back
	s := &Stream{w: w, request: r.Context()}
	s.write(fmt.Appendf(nil, ": open\n%s\n", idLine(id)))
	s.broken = s.broken || r.Method == http.MethodHead
	return s
}

func idLine(id string) string {
	if id == "" {
		return ""
	}
	return "id: " + id + "\n"
}

// Open reports whether the client may still be reading.
func (s *Stream) Open() bool { return !s.broken && s.request.Err() == nil }

func (s *Stream) write(part []byte) {
	s.broken, s.sent = s.broken || Flush(s.w, part) != nil, time.Now()
}

// Send sends an event whose data is a value in JSON. With an empty id, the client
// keeps the one before.
func (s *Stream) Send(name, id string, value any) {
	data, err := json.Marshal(value)
	s.broken = s.broken || err != nil
	s.write(fmt.Appendf(nil, "%sevent: %s\ndata: %s\n\n", idLine(id), name, data))
}

// Wait keeps the stream alive until a channel is closed, or the client has gone.
func (s *Stream) Wait(until <-chan struct{}) {
	for s.Open() {
		select {
		case <-until:
			return
		case <-s.request.Done():
		case <-time.After(Heartbeat - time.Since(s.sent)):
			s.write([]byte(": still open\n\n"))
		}
	}
}

// During keeps the stream alive while work runs, and cancels it if the client goes.
func (s *Stream) During(work func(context.Context)) {
	ctx, cancel := context.WithCancel(s.request)
	done := make(chan struct{})
	go func() {
		defer close(done)
		work(ctx)
	}()
	s.Wait(done)
	cancel()
	<-done
}
