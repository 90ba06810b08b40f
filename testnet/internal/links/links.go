// Package links stands between the nodes of one process and their loopback
// sockets, to delay, throttle or cut their connections. Start at [Links.Dialer].
package links

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

// trickle is how fast a throttled node's bytes move: so many, so often.
const (
	trickleBytes    = 16
	trickleInterval = 50 * time.Millisecond
)

// Links knows nodes by name. The zero value is ready, and adds no delay.
type Links struct {
	// Latency delays every byte, each way. Set it before any dial.
	Latency time.Duration

	mu        sync.Mutex
	names     map[string]string // by listening address
	island    []string          // cut off from all the others
	throttled map[string]bool
	open      map[*link]bool
}

// Name says which node listens on an address such as "127.0.0.1:7600".
func (l *Links) Name(address, name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.names == nil {
		l.names = map[string]string{}
	}
	l.names[address] = name
}

// Partition cuts these nodes off from the rest. With no names it heals.
func (l *Links) Partition(island ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.island = island
	for c := range l.open {
		if l.cut(c.from, c.to) {
			_ = c.socket.Close()
		}
	}
}

func (l *Links) cut(a, b string) bool {
	return slices.Contains(l.island, a) != slices.Contains(l.island, b)
}

// Throttle makes all that a node sends from now on arrive a few bytes at a time.
func (l *Links) Throttle(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.throttled == nil {
		l.throttled = map[string]bool{}
	}
	l.throttled[name] = true
}

func (l *Links) isThrottled(name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.throttled[name]
}

// Dialer returns the dial function of the named node. Every connection has one
// dialling end, so this covers both directions.
func (l *Links) Dialer(name string) func(ctx context.Context, network, address string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		c := &link{socket: socket, from: name, to: l.names[address], closed: make(chan struct{})}
		if l.cut(c.from, c.to) {
			return nil, errors.Join(errors.New("the network is partitioned"), socket.Close())
		}
		if l.open == nil {
			l.open = map[*link]bool{}
		}
		l.open[c] = true
		var inner net.Conn
		c.Conn, inner = net.Pipe()
		end := sync.OnceFunc(func() {
			close(c.closed)
			_, _ = inner.Close(), socket.Close()
			l.mu.Lock()
			defer l.mu.Unlock()
			delete(l.open, c)
		})
		go func() { defer end(); l.carry(c, c.from, inner, socket) }()
		go func() { defer end(); l.carry(c, c.to, socket, inner) }()
		return c, nil
	}
}

// link is the node's end of a pipe, dressed as the socket behind it.
type link struct {
	net.Conn
	socket   net.Conn
	from, to string
	closed   chan struct{}
}

func (c *link) LocalAddr() net.Addr  { return c.socket.LocalAddr() }
func (c *link) RemoteAddr() net.Addr { return c.socket.RemoteAddr() }

type packet struct {
	data []byte
	due  time.Time
}

// carry moves one direction until either end closes.
func (l *Links) carry(c *link, sender string, from, to net.Conn) {
	inFlight, ended := make(chan packet, 256), make(chan struct{})
	go func() {
		defer close(inFlight)
		defer close(ended)
		for buffer := make([]byte, 16<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			select {
			case inFlight <- packet{slices.Clone(buffer[:n]), time.Now().Add(l.Latency)}:
			case <-c.closed:
				return
			}
		}
	}()
	for p := range inFlight {
		time.Sleep(time.Until(p.due))
		for len(p.data) > 0 {
			n := len(p.data)
			if l.isThrottled(sender) {
				n = min(n, trickleBytes)
				select {
				case <-time.After(trickleInterval):
				case <-ended:
					return
				}
			}
			if _, err := to.Write(p.data[:n]); err != nil {
				return
			}
			p.data = p.data[n:]
		}
	}
}
