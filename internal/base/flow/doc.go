// Package flow fits transfers to the machine's own link. Start at [NewLink].
//
// A [Link] is one direction of that link. It learns its throughput from transfers
// that have ended well. Its window is the number of bytes that it lets be in flight,
// which is what it can carry in a few seconds. A transfer claims a part of the
// window, and waits until there is room for it.
//
// The link also tells when a transfer is late compared with the rest. The caller may
// then hedge it: ask another peer for the same thing. A [Deadline] is a time limit
// that moves on for as long as bytes flow.
//
// The peers at the other end may lie. So the link learns its throughput, and how
// long a transfer usually takes, only from transfers whose content has been checked.
// Unchecked bytes have just two effects. They show that the link was busy while they
// came, and they free the room of their own transfer.
package flow

import "time"

// SlowestRate is the fewest bytes a second that count as flowing. It is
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
