package httpd

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

// A connection is closed for room only after leastIdle without a request, since its
// next one may be on the way.
const leastIdle = time.Second

// A door bounds a server's connections. When they are all taken, it makes room
// for a new one by closing the one that has gone longest without a request.
type door struct {
	net.Listener
	most    int
	closed  <-chan struct{}
	crowded atomic.Bool   // a connection is waiting for room
	waits   *atomic.Int64 // counts the connections that had to wait
	changed broadcast.Signal

	mu   sync.Mutex
	open int
	idle map[net.Conn]time.Time
}

func newDoor(ctx context.Context, listener net.Listener, most int, waits *atomic.Int64) *door {
	return &door{Listener: listener, most: most, waits: waits, closed: ctx.Done(), idle: map[net.Conn]time.Time{}}
}

func (d *door) Accept() (net.Conn, error) {
	conn, err := d.Listener.Accept()
	if err != nil {
		return nil, err
	}
	defer d.crowded.Store(false)
	for {
		changed := d.changed.Next()
		if d.admit() {
			return conn, nil
		}
		if !d.crowded.Swap(true) {
			d.waits.Add(1)
		}
		select {
		case <-changed:
		case <-time.After(leastIdle / 4):
		case <-d.closed: // the server is shutting down, and will close it
			d.mu.Lock()
			defer d.mu.Unlock()
			d.open++
			return conn, nil
		}
	}
}

// admit takes a place if one is free, and else tries to free one.
func (d *door) admit() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.open < d.most {
		d.open++
		return true
	}
	var idlest net.Conn
	for conn, since := range d.idle {
		if idlest == nil || since.Before(d.idle[idlest]) {
			idlest = conn
		}
	}
	if idlest != nil && time.Since(d.idle[idlest]) >= leastIdle {
		_ = idlest.Close() // its goroutine then reports it as closed
	}
	return false
}

// note follows [http.Server.ConnState].
func (d *door) note(conn net.Conn, state http.ConnState) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch delete(d.idle, conn); state {
	case http.StateNew, http.StateIdle:
		d.idle[conn] = time.Now()
	case http.StateClosed, http.StateHijacked:
		d.open--
		d.changed.Notify()
	}
}

// takingTurns closes each connection after its answer while another is waiting for
// room. Clients that ask all the time would otherwise never be idle for long enough
// to lose their place.
func (d *door) takingTurns(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if d.crowded.Load() {
			w.Header().Set("Connection", "close")
		}
		next.ServeHTTP(w, r)
	})
}
