package sim

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"time"
)

// conn is one end of a connection.
type conn struct {
	world         *World
	in, out       *flow
	local, remote netip.AddrPort
}

func (c *conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

func (c *conn) Read(p []byte) (int, error) {
	c.world.mu.Lock()
	defer c.world.mu.Unlock()
	n, err := c.in.read(p)
	return n, c.describe("read", err)
}

func (c *conn) Write(p []byte) (int, error) {
	c.world.mu.Lock()
	defer c.world.mu.Unlock()
	n, err := c.out.write(p)
	return n, c.describe("write", err)
}

// describe gives an error the form that a socket's has.
func (c *conn) describe(op string, err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

func (c *conn) Close() error {
	c.world.mu.Lock()
	defer c.world.mu.Unlock()
	c.close()
	return nil
}

func (c *conn) close() {
	c.in.closeReader()
	c.out.closeWriter()
}

func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.world.mu.Lock()
	defer c.world.mu.Unlock()
	c.in.readDeadline = t
	c.in.readable.notify()
	return nil
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.world.mu.Lock()
	defer c.world.mu.Unlock()
	c.out.writeDeadline = t
	c.out.writable.notify()
	return nil
}
