package p2p

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	manet "github.com/multiformats/go-multiaddr/net"
)

// Small writes wait for gatherTime, or until they fill a packet. One request takes
// several writes. Each would otherwise cost a packet and an acknowledgement that are
// larger than its content.
const (
	gatherTime = time.Millisecond
	packetSize = 1400
)

// wire is a TCP connection to another machine, below its encryption. It gathers
// small writes into one packet, and counts bytes for [liveness].
type wire struct {
	manet.Conn
	forget   func()
	received atomic.Uint64

	writing  chan struct{} // held for each write to Conn
	mu       sync.Mutex
	gathered []byte
	failed   error
	drained  time.Time // when a slow link would have carried all that was written
}

func (w *wire) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	w.received.Add(uint64(n))
	return n, err
}

func (w *wire) Write(p []byte) (int, error) {
	if !w.gather(p) {
		if err := w.flush(p); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// backlog returns for how long the next write may be queued behind earlier ones.
func (w *wire) backlog() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return max(0, time.Until(w.drained))
}

// gather counts a write towards the backlog. If the bytes fit into the next packet,
// it keeps them for later and returns true.
func (w *wire) gather(p []byte) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.drained = time.Now().Add(min(max(0, time.Until(w.drained))+time.Duration(len(p))*time.Second/slowestShare, longestBacklog))
	// When TLS closes, it writes a short alert while the multiplexer holds a lock.
	// That write must not block, so it is gathered even if the packet is full.
	const alertSize = 24
	if size := len(w.gathered) + len(p); w.failed != nil || size > packetSize && (len(p) > alertSize || size > 2*packetSize) {
		return false
	}
	if len(w.gathered) == 0 {
		time.AfterFunc(gatherTime, func() {
			if w.flush(nil) != nil {
				_ = w.Conn.Close() // so that the reader learns of it
			}
		})
	}
	w.gathered = append(w.gathered, p...)
	return true
}

// flush writes what has been gathered, and then p.
func (w *wire) flush(p []byte) error {
	w.writing <- struct{}{}
	defer func() { <-w.writing }()
	w.mu.Lock()
	gathered, err := w.gathered, w.failed
	w.gathered = nil
	w.mu.Unlock()
	if len(gathered) > 0 {
		p = append(gathered, p...)
	}
	if err == nil && len(p) > 0 {
		if _, err = w.Conn.Write(p); err != nil {
			w.mu.Lock()
			w.failed = err
			w.mu.Unlock()
		}
	}
	return err
}

// Close drops what has been gathered. libp2p makes the kernel drop its unsent bytes
// too.
func (w *wire) Close() error {
	w.forget()
	return w.Conn.Close()
}

// wires finds the wire below a libp2p connection by the addresses of its ends.
type wires struct{ byEnds sync.Map }

func endsOf(c network.ConnMultiaddrs) [2]string {
	return [2]string{c.LocalMultiaddr().String(), c.RemoteMultiaddr().String()}
}

// below returns the wire of a connection, or nil for QUIC and for loopback.
func (ws *wires) below(c network.Conn) *wire {
	found, _ := ws.byEnds.Load(endsOf(c))
	w, _ := found.(*wire)
	return w
}

func (ws *wires) wrap(c manet.Conn) manet.Conn {
	if scopeOf(c.RemoteMultiaddr()) == thisMachine {
		return c
	}
	if tcp, ok := c.(interface{ SetKeepAlive(bool) error }); ok {
		_ = tcp.SetKeepAlive(false) // the multiplexer has its own
	}
	w, ends := &wire{Conn: c, writing: make(chan struct{}, 1)}, endsOf(c)
	w.forget = func() { ws.byEnds.CompareAndDelete(ends, w) }
	ws.byEnds.Store(ends, w)
	return w
}

// wiringUpgrader puts a wire below every TCP connection.
type wiringUpgrader struct {
	transport.Upgrader
	wires *wires
}

func (u wiringUpgrader) Upgrade(ctx context.Context, t transport.Transport, c manet.Conn, direction network.Direction, id peer.ID, resources network.ConnManagementScope) (transport.CapableConn, error) {
	c = u.wires.wrap(c)
	upgraded, err := u.Upgrader.Upgrade(ctx, t, c, direction, id, resources)
	if err != nil {
		_ = c.Close() // libp2p does so after most failures, but not all
	}
	return upgraded, err
}

func (u wiringUpgrader) UpgradeGatedMaListener(t transport.Transport, listener transport.GatedMaListener) transport.Listener {
	return u.Upgrader.UpgradeGatedMaListener(t, wiringListener{listener, u.wires})
}

type wiringListener struct {
	transport.GatedMaListener
	wires *wires
}

func (l wiringListener) Accept() (manet.Conn, network.ConnManagementScope, error) {
	c, resources, err := l.GatedMaListener.Accept()
	if err != nil {
		return nil, nil, err
	}
	return l.wires.wrap(c), resources, nil
}
