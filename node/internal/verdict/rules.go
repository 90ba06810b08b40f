package verdict

import "time"

// Role is what a node does with blocks. A custodian is a light node here.
type Role uint8

// The roles.
const (
	Unknown Role = iota
	Light
	Full
	Producer
)

// Rules is the network's parameters and the operator's settings.
type Rules struct {
	Role                   Role
	FraudWindow, Retention time.Duration
	Deadline               time.Duration // for a block's data
	Archive                bool
	Trust                  uint64 // the height given with --trust, or 0
	Quorum                 int    // of the verifiers; 0 without any
}

const (
	// ClockDrift is how far ahead of a node's clock a header's time may be.
	ClockDrift = 10 * time.Second
	// MaxShown is how many headers a light node shows to a full node at once. It
	// therefore accepts no more than that in one round.
	MaxShown = 512

	// A node is out of touch once no peer has offered it a block for leastAbsence. If
	// longestRound passes without any round, the process or its machine was frozen.
	leastAbsence = 8 * time.Second
	longestRound = 15 * time.Second
	// strangersPatience is how long a new node waits for strangers who are silent.
	strangersPatience = 10 * time.Second
)

// FurtherWait is how long a light node waits for a full node that lags or is silent,
// once another full node has run the block. The wait ends well within the retention.
// Otherwise one silent node could make every block expire.
func (r *Rules) FurtherWait() time.Duration {
	return min(max(3*r.FraudWindow, 5*time.Second), (r.Retention-r.FraudWindow)/2)
}

// namedWait is how long a node that starts or returns waits to hear from a named
// full node. A full node waits only half as long as a light node. It is then running
// blocks again before a light node stops waiting for it.
func (r *Rules) namedWait() time.Duration {
	if r.Role == Full {
		return r.FurtherWait() / 2
	}
	return r.FurtherWait()
}

// Grace is how long a node keeps a block after it has stopped offering it. A new
// node that has just chosen the block then has time to download it.
func (r *Rules) Grace() time.Duration { return max(r.Retention/8, 3*time.Second) }

// patience is how long the next block must be stuck before a node gives it up.
func (r *Rules) patience() time.Duration { return min(r.Deadline, r.Retention/4) }

// turnaround is longer than any block takes from its header to being accepted.
func (r *Rules) turnaround() time.Duration {
	return r.Deadline + 2*r.FraudWindow + r.FurtherWait() + leastAbsence
}

// longAbsence is the shortest absence in which a node can lose blocks. A node that
// was away for half the retention may find its next block pruned before it has
// caught up.
func (r *Rules) longAbsence() time.Duration { return r.Retention / 2 }
