// Package flow fits transfers to the machine's own link. Start at [NewLink].
//
// A [Link] is one direction of that link. It learns its throughput from
// transfers that have ended well, lets only so many run as that throughput
// carries in a moment, and tells when one is late compared with the rest. A
// [Deadline] moves on for as long as bytes flow.
//
// The peers at the other end may lie. So only a transfer whose content has been
// checked sets the throughput, or the time that others are held to. Bytes that
// are not yet checked can do two things: show that the link was busy while they
// came, and free the room of their own transfer.
package flow

import "time"

// SlowestRate, in bytes a second, is the least that counts as flowing. It is
// half of the slowest link that is planned for, 256 kbit/s.
const SlowestRate = 16 << 10

// timeFor returns how long some bytes take at a rate in bytes a second.
func timeFor(bytes int, rate float64) time.Duration {
	return time.Duration(float64(bytes) / rate * float64(time.Second))
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
