package sim

import (
	"bytes"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

const (
	// window bounds the bytes that are written and not yet read, as Linux does.
	window = 6 << 20
	// sendBuffer takes the place of window while nothing gets through.
	sendBuffer = 64 << 10
	// A write of up to smallWrite bytes never waits. TLS makes such a write when it
	// closes, while the multiplexer holds a mutex. A wait there would stop the clock.
	smallWrite = 24
)

// flow is one direction of a connection. It has no goroutine: a write works out
// when its bytes will arrive, and the reader sleeps until then. Its methods need
// the world's mutex.
type flow struct {
	world    *World
	from, to *Machine

	segments []segment
	unread   int
	backlog  int       // bytes of the current turn
	sent     time.Time // when that turn is through both links
	lastDue  time.Time

	// Each is zero while that end is open. After it closes, this is the time at which
	// the other end can learn of it.
	writerGone, readerGone time.Time
	reset                  bool
	stranded               bool // one end has moved, and nothing gets through again

	readDeadline, writeDeadline time.Time
	readable, writable          signal
}

type segment struct {
	data []byte
	due  time.Time
}

func (w *World) newFlow(from, to *Machine) *flow {
	f := &flow{world: w, from: from, to: to}
	w.flows[f] = true
	return f
}

func (f *flow) passes() bool { return !f.stranded && f.world.passes(f.from, f.to) }

func (f *flow) wake() {
	f.readable.notify()
	f.writable.notify()
}

func (f *flow) read(p []byte) (int, error) {
	for {
		var next time.Time
		switch {
		case !f.readerGone.IsZero():
			return 0, net.ErrClosed
		case f.reset:
			return 0, syscall.ECONNRESET
		case passed(f.readDeadline):
			return 0, os.ErrDeadlineExceeded
		case !f.passes():
		case f.hasArrivals():
			return f.deliver(p), nil
		case len(f.segments) > 0:
			next = f.segments[0].due
		case passed(f.writerGone):
			return 0, io.EOF
		default:
			next = f.writerGone
		}
		f.readable.wait(&f.world.mu, nil, next, f.readDeadline)
	}
}

func (f *flow) hasArrivals() bool { return len(f.segments) > 0 && passed(f.segments[0].due) }

func (f *flow) deliver(p []byte) (n int) {
	for n < len(p) && f.hasArrivals() {
		first := &f.segments[0]
		copied := copy(p[n:], first.data)
		if n, first.data = n+copied, first.data[copied:]; len(first.data) == 0 {
			first.data, f.segments = nil, f.segments[1:]
		}
	}
	if f.unread >= sendBuffer {
		f.writable.notify()
	}
	f.unread -= n
	return n
}

func (f *flow) write(p []byte) (n int, err error) {
	f.world.activity.Add(1)
	for {
		passes := f.passes()
		turn := min(f.from.link.Up.turn(), f.to.link.Down.turn())
		if passed(f.sent) {
			f.backlog = 0
		}
		full := f.unread >= window || !passes && f.unread >= sendBuffer
		switch {
		case !f.writerGone.IsZero():
			return n, net.ErrClosed
		case f.reset, passes && passed(f.readerGone):
			return n, syscall.ECONNRESET
		case passed(f.writeDeadline):
			return n, os.ErrDeadlineExceeded
		case n == len(p):
			return n, nil
		case len(p) <= smallWrite, !full && f.backlog < turn:
			size := min(len(p)-n, turn)
			f.send(p[n : n+size])
			n += size
		case !full:
			f.writable.wait(&f.world.mu, nil, f.writeDeadline, f.sent)
		case passes:
			f.writable.wait(&f.world.mu, nil, f.writeDeadline, f.readerGone)
		default:
			f.writable.wait(&f.world.mu, nil, f.writeDeadline)
		}
	}
}

// send queues bytes on the sender's link and on the receiver's. They are on
// their way once the slower of the two has carried them.
func (f *flow) send(data []byte) {
	if f.sent = time.Now(); f.from != f.to {
		size := onWire(len(data))
		f.sent = later(f.from.up.take(size, f.from.link.Up), f.to.down.take(size, f.to.link.Down))
	}
	f.lastDue = later(f.lastDue, f.world.arrival(f.sent, f.from, f.to))
	f.backlog += len(data)
	f.unread += len(data)
	if f.segments = append(f.segments, segment{bytes.Clone(data), f.lastDue}); len(f.segments) == 1 {
		f.readable.notify()
	}
}

func (f *flow) closeWriter() { f.closeEnd(&f.writerGone) }

func (f *flow) closeReader() {
	f.segments = nil
	f.closeEnd(&f.readerGone)
}

func (f *flow) closeEnd(gone *time.Time) {
	if gone.IsZero() {
		*gone = f.world.arrival(time.Now(), f.from, f.to)
	}
	if f.wake(); !f.writerGone.IsZero() && !f.readerGone.IsZero() {
		delete(f.world.flows, f)
	}
}
