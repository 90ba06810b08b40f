// Package links stands between the nodes of one process and their loopback
// sockets, to delay their connections. Start at [Delayed].
package links

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"
)

// Delayed returns a dial function whose connections delay every byte, each way.
func Delayed(latency time.Duration) func(ctx context.Context, network, address string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		outer, inner := net.Pipe()
		c := &link{Conn: outer, socket: socket, latency: latency, closed: make(chan struct{})}
		end := sync.OnceFunc(func() {
			close(c.closed)
			_, _ = inner.Close(), socket.Close()
		})
		go func() { defer end(); c.carry(inner, socket) }()
		go func() { defer end(); c.carry(socket, inner) }()
		return c, nil
	}
}

// link is the node's end of a pipe, dressed as the socket behind it.
type link struct {
	net.Conn
	socket  net.Conn
	latency time.Duration
	closed  chan struct{}
}

func (c *link) LocalAddr() net.Addr  { return c.socket.LocalAddr() }
func (c *link) RemoteAddr() net.Addr { return c.socket.RemoteAddr() }

type packet struct {
	data []byte
	due  time.Time
}

// carry moves one direction until either end closes.
func (c *link) carry(from, to net.Conn) {
	inFlight := make(chan packet, 256)
	go func() {
		defer close(inFlight)
		for buffer := make([]byte, 16<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			select {
			case inFlight <- packet{slices.Clone(buffer[:n]), time.Now().Add(c.latency)}:
			case <-c.closed:
				return
			}
		}
	}()
	for p := range inFlight {
		time.Sleep(time.Until(p.due))
		if _, err := to.Write(p.data); err != nil {
			return
		}
	}
}
