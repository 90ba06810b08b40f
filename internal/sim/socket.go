package sim

import (
	"context"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// firstFreePort starts the range from which a machine picks ports.
const firstFreePort = 32768

func (m *Machine) freePort(ip netip.Addr) netip.AddrPort {
	for {
		m.lastPort = max(m.lastPort+1, firstFreePort)
		if address := netip.AddrPortFrom(ip, m.lastPort); m.listeners[address] == nil {
			return address
		}
	}
}

// Listen is [net.Listen] for TCP on the machine's own address, which the
// unspecified address also stands for, or on its own loopback.
func (m *Machine) Listen(network, address string) (net.Listener, error) {
	m.world.mu.Lock()
	defer m.world.mu.Unlock()
	at, err := netip.ParseAddrPort(address)
	if at.Addr().IsUnspecified() {
		at = netip.AddrPortFrom(m.IP, at.Port())
	}
	switch {
	case err != nil:
	case at.Addr() != m.IP && !at.Addr().IsLoopback():
		err = syscall.EADDRNOTAVAIL
	case m.listeners[at] != nil:
		err = syscall.EADDRINUSE
	case at.Port() == 0:
		at = m.freePort(at.Addr())
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	m.listeners[at] = &listener{machine: m, address: at}
	return m.listeners[at], nil
}

// Dial is [net.Dialer.DialContext] for TCP. It takes a round trip. If nothing
// gets through to the address, it waits until ctx ends.
func (m *Machine) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	c, err := m.dial(ctx, to)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Addr: net.TCPAddrFromAddrPort(to), Err: err}
	}
	return c, nil
}

func (m *Machine) dial(ctx context.Context, to netip.AddrPort) (*conn, error) {
	w := m.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if m.off || !to.Addr().IsLoopback() && to.Addr().Is4() != m.IP.Is4() {
		return nil, syscall.ENETUNREACH
	}
	var answered time.Time
	for ; ctx.Err() == nil; w.rerouted.wait(&w.mu, ctx.Done(), answered) {
		target := m.route(to.Addr())
		if target == nil {
			answered = time.Time{}
			continue
		} else if answered.IsZero() {
			answered = time.Now().Add(2 * w.delay(m, target))
		}
		if !passed(answered) {
			continue
		} else if l := target.listeners[to]; l != nil {
			return m.connect(l), nil
		}
		return nil, syscall.ECONNREFUSED
	}
	return nil, ctx.Err()
}

// route returns the machine that a dial to an address reaches just now, if any.
func (m *Machine) route(ip netip.Addr) *Machine {
	target := m.world.at[ip]
	if ip.IsLoopback() {
		target = m
	}
	if target == nil || !m.world.passes(m, target) || target.nat.IsValid() && target.nat != m.nat {
		return nil
	}
	return target
}

func (m *Machine) connect(l *listener) *conn {
	local := m.freePort(m.IP)
	if l.address.Addr().IsLoopback() {
		local = netip.AddrPortFrom(l.address.Addr(), local.Port())
	}
	seen := local
	if m.nat.IsValid() && m.nat != l.machine.nat {
		seen = m.world.translate(m.nat)
	}
	out, in := m.world.newFlow(m, l.machine), m.world.newFlow(l.machine, m)
	l.waiting = append(l.waiting, &conn{world: m.world, in: out, out: in, local: l.address, remote: seen})
	l.changed.notify()
	return &conn{world: m.world, in: in, out: out, local: local, remote: l.address}
}

// translate returns an outside address for a connection through a NAT.
func (w *World) translate(nat netip.Addr) netip.AddrPort {
	w.lastNATPort = max(w.lastNATPort+1, firstFreePort)
	return netip.AddrPortFrom(nat, w.lastNATPort)
}

type listener struct {
	machine *Machine
	address netip.AddrPort
	waiting []*conn
	closed  bool
	changed signal
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.address) }

func (l *listener) Accept() (net.Conn, error) {
	mu := &l.machine.world.mu
	mu.Lock()
	defer mu.Unlock()
	for ; !l.closed; l.changed.wait(mu, nil) {
		if len(l.waiting) > 0 {
			c := l.waiting[0]
			l.waiting = l.waiting[1:]
			return c, nil
		}
	}
	return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.Addr(), Err: net.ErrClosed}
}

func (l *listener) Close() error {
	l.machine.world.mu.Lock()
	defer l.machine.world.mu.Unlock()
	if l.closed {
		return net.ErrClosed
	}
	for _, c := range l.waiting {
		c.close()
	}
	l.closed, l.waiting = true, nil
	delete(l.machine.listeners, l.address)
	l.changed.notify()
	return nil
}
