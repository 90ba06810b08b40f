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
	// MaxShown is how many headers a light node shows, and so accepts, at once.
	MaxShown = 512

	// A node that hears nothing for leastAbsence was away. One that does not even
	// ask for longestRound was frozen.
	leastAbsence = 8 * time.Second
	longestRound = 15 * time.Second
	// strangersPatience is how long a new node waits for strangers who are silent.
	strangersPatience = 10 * time.Second
)

// FurtherWait is how long a full node that lags or is silent holds up a block
// that another has run. It ends well within the retention, or one silent node
// could make every block expire.
func (r *Rules) FurtherWait() time.Duration {
	return min(max(3*r.FraudWindow, 5*time.Second), (r.Retention-r.FraudWindow)/2)
}

// namedWait is how long a node that starts or returns waits to hear from a named
// full node. A full node waits less, so that it is at work again before a light
// node that relies on it has passed it over.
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

// longAbsence is the shortest absence in which a node can lose blocks. The rest
// of the retention may go by while it catches up.
func (r *Rules) longAbsence() time.Duration { return r.Retention / 2 }
