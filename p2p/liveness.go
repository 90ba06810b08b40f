package p2p

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/quic-go/quic-go"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

// A peer's transport acknowledges a new stream at once, whatever its handler does.
// So a connection is suspect if nothing arrives for suspectAfter once the host has
// opened a stream on it.
const (
	suspectAfter = 2 * time.Second
	// The host then probes other peers too. If none answers within ownSilence, the
	// host has lost its network or its address, and all its connections are dead.
	ownSilence = 3 * time.Second
	// If other peers do answer, the suspect gets peerSilence more before it is closed.
	peerSilence = 5 * time.Second
	// controls is how many other peers are probed.
	controls = 4
	// A probe may be queued behind what the host has already written to that peer. So
	// the host waits for those bytes to drain at slowestShare, for at most
	// longestBacklog. That rate is what each of 30 connections gets of 256 kbit/s.
	slowestShare   = 1 << 10 // bytes a second
	longestBacklog = 40 * time.Second
)

// A pulse tells whether bytes are arriving on a connection.
type pulse struct {
	received func() uint64
	backlog  func() time.Duration

	mu      sync.Mutex
	waiting bool
	mark    uint64 // what had been received when the wait began
}

// pulseOf returns nil for loopback, where no connection dies unnoticed.
func pulseOf(c network.Conn, below *wire) *pulse {
	var overQUIC *quic.Conn
	switch {
	case below != nil:
		return &pulse{received: below.received.Load, backlog: below.backlog}
	case scopeOf(c.RemoteMultiaddr()) != thisMachine && c.As(&overQUIC):
		// QUIC's acknowledgements count as received bytes. They arrive while a backlog
		// drains, so it needs no extra time.
		return &pulse{received: func() uint64 { return overQUIC.ConnectionStats().BytesReceived }, backlog: func() time.Duration { return 0 }}
	}
	return nil
}

func (p *pulse) backlogged() bool { return p.backlog() > time.Second }

// begin starts a wait for bytes. It reports false if an earlier wait is still
// unanswered.
func (p *pulse) begin() (mark uint64, began bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.received()
	began = !p.waiting || now != p.mark
	p.waiting, p.mark = true, now
	return now, began
}

// liveness closes connections that have died silently, as all of them do when a
// machine changes its network. It sends nothing while peers answer.
type liveness struct {
	life context.Context
	all  func() []*connection
}

// expect notes that the peer should now send something, and investigates if it does
// not.
func (l liveness) expect(c *connection) {
	if c.pulse == nil {
		return
	}
	if mark, began := c.pulse.begin(); began {
		time.AfterFunc(suspectAfter, func() {
			if c.pulse.received() == mark && !c.IsClosed() {
				l.investigate(c, mark)
			}
		})
	}
}

func (l liveness) investigate(suspect *connection, mark uint64) {
	go l.probe(suspect) // the stream may have gone to another connection of that peer
	marks := l.probeOthers(suspect)
	began := time.Now()
	stillSilent := func(after time.Duration) bool {
		for ; broadcast.Wait(l.life, after, nil) && suspect.pulse.received() == mark && !suspect.IsClosed(); after = ownSilence {
			if !suspect.pulse.backlogged() || time.Since(began) > longestBacklog {
				return true
			}
		}
		return false
	}
	if !stillSilent(ownSilence) {
		return
	}
	for c, before := range marks {
		if c.pulse.received() != before {
			if stillSilent(peerSilence) {
				_ = suspect.Close()
			}
			return
		}
	}
	for c := range marks {
		if c == suspect || !c.pulse.backlogged() {
			_ = c.Close()
		} else {
			l.expect(c)
		}
	}
}

// probeOthers probes a few connections other than the suspect. It returns how many
// bytes every connection has received so far.
func (l liveness) probeOthers(suspect *connection) map[*connection]uint64 {
	marks, probed := map[*connection]uint64{}, 0
	for _, c := range l.all() { // in random order
		if c.pulse == nil {
			continue
		}
		if marks[c] = c.pulse.received(); c != suspect && probed < controls {
			probed++
			go l.probe(c)
		}
	}
	return marks
}

// probe makes the peer send something. Every libp2p host greets a new stream.
func (l liveness) probe(c *connection) {
	ctx, cancel := context.WithTimeout(l.life, ownSilence+peerSilence)
	defer cancel()
	s, err := c.NewStream(ctx)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = s.Reset() })
	if s.CloseWrite() == nil {
		_, _ = s.Read(make([]byte, 1))
	}
}
