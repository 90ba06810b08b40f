package sim

import "time"

// Rate is in bits a second. Zero is without limit.
type Rate int64

// Units of a [Rate].
const (
	Kbit Rate = 1000
	Mbit      = 1000 * Kbit
	Gbit      = 1000 * Mbit
)

// Link joins a machine to the rest of the world. All its connections share the rates.
type Link struct {
	Up, Down Rate
	// Delay is one way. Between two machines, both links' delays add up.
	Delay time.Duration
}

// DefaultLink makes for a round trip of 40 ms.
var DefaultLink = Link{Up: 100 * Mbit, Down: 100 * Mbit, Delay: 10 * time.Millisecond}

const (
	packetPayload = 1448
	packetHeaders = 52 // of IP and TCP
	// A connection has the link for about a turnTime, and then the next one does.
	turnTime = 10 * time.Millisecond
	maxTurn  = 44 * packetPayload
)

// onWire returns the size of some bytes with their packets' headers.
func onWire(size int) int64 {
	return int64(size + (size+packetPayload-1)/packetPayload*packetHeaders)
}

// turn returns how many bytes make a turn at this rate.
func (r Rate) turn() int {
	if r == 0 {
		return maxTurn
	}
	packets := int(r) / 8 / int(time.Second/turnTime) / packetPayload
	return min(max(packets, 1)*packetPayload, maxTurn)
}

// lane is one direction of a link.
type lane struct {
	free  time.Time // when all that it has taken is through
	bytes int64
}

// take queues bytes, and returns when they are through.
func (l *lane) take(bytes int64, rate Rate) time.Time {
	l.bytes += bytes
	if l.free = later(l.free, time.Now()); rate > 0 {
		l.free = l.free.Add(time.Duration(bytes * 8 * int64(time.Second) / int64(rate)))
	}
	return l.free
}
