package verdict

import (
	"slices"
	"time"
)

const (
	// A node with backlogLimit unchecked blocks is catching up, and no longer healthy.
	backlogLimit = 32
	// A chain has stopped once no block has come for stoppedBlocks times its usual
	// interval, and for at least leastStop. Until the node has two headers it knows no
	// interval, and waits up to unknownStop.
	stoppedBlocks = 5
	leastStop     = 15 * time.Second
	unknownStop   = time.Minute
)

// Explain says why the node is not accepting its next block. The health check,
// the status and the log all show this reason.
func Explain(f *Facts) Reason {
	contacts := &f.Presence.contacts
	switch {
	case f.Role == Producer && f.Convicted == 0 && f.Deserted && f.Obstacle.Level() == Healthy:
		return Reason{Kind: Alone}
	case f.Role == Producer && f.Convicted == 0:
		return f.Obstacle
	case !f.Connected && f.Role != Producer:
		return Reason{Kind: Alone}
	case f.Convicted > 0:
		return Reason{Kind: Convicted, Height: f.Convicted}
	case f.Early.Signed.Sub(f.Now.Wall) > ClockDrift && (f.Next == 0 || f.Early.Height == f.Linked()+1):
		return Reason{Kind: ClockBehind, Height: f.Early.Height, For: f.Early.Signed.Sub(f.Now.Wall)}
	case contacts.last == 0 && !contacts.inContact, f.Now.Steady-contacts.last > longestRound:
		return Reason{Kind: Unheard}
	}
	why := f.explainNext()
	if why.Kind == CatchingUp && why.Detail == "" && f.SlowLink > 0 {
		why.Kind, why.Have = SlowLink, int(f.SlowLink*8/1000)
	}
	if why.Level() == Healthy {
		if quiet, limit := f.quiet(); quiet > limit {
			return Reason{Kind: Stopped, For: quiet}
		} else if quiet < -ClockDrift {
			return Reason{Kind: ClockBehind, Height: f.Known.Max(), For: -quiet}
		}
	}
	return why
}

func (f *Facts) explainNext() Reason {
	p, head := f.Presence, f.Known.Max()
	switch {
	case f.NoRoom.Kind == OverQuota:
		return f.NoRoom
	case head == 0:
		return Reason{Kind: NoBlocksYet}
	case f.Trust > f.Next:
		return Reason{Kind: NoTrustedHeader, Height: f.Trust}
	case f.Next == 0:
		return f.explainAnchor()
	case f.Next > head && f.obstacle().Kind != CannotRun && f.obstacle().Kind != FetchingLedger:
		return Reason{}
	case f.obstacle().Kind == FetchingLedger && f.Next+backlogLimit <= head:
		return Reason{Kind: CatchingUp, Height: f.Next, Other: head, Detail: "; " + f.Obstacle.String()}
	case f.Next > head || f.obstacle().Kind == FetchingLedger:
		return f.Obstacle
	case f.NoRoom.Kind == AwaitingTurn && f.Next+backlogLimit > head && !f.Unavailable.Has(f.Next):
		return f.NoRoom
	}
	if p.stuckFor(f) >= f.Deadline || f.Unavailable.Has(f.Next) || p.Owed.Has(f.Next) && !f.Available.Has(f.Next) && f.Now.Steady > f.Deadline {
		return f.explainStuck()
	}
	open := f.Available.FirstMissing(f.Next)
	if behind := open+backlogLimit <= f.Linked() || p.Missed.Has(open) && open+backlogLimit <= head; behind && !f.Unavailable.Has(open) {
		return Reason{Kind: CatchingUp, Height: open, Other: head}
	}
	why := f.obstacle()
	switch {
	case !f.Available.Has(f.Next):
		return Reason{Kind: Fetching, Height: f.Next}
	case why.Level() == Stalled || why.Kind == Advancing: // a stall is reported only once it has lasted
		return Reason{Kind: Asking, Height: f.Next}
	case why.Kind == InFurtherWait || why.Kind == LookingAround || why.Kind == AwaitingNamed:
		if why.For = f.Now.Steady - p.nextSince; p.next == f.Next && why.For > f.turnaround()+f.FurtherWait() {
			return f.explainLongWait(why)
		}
	}
	return why
}

func (f *Facts) explainLongWait(why Reason) Reason {
	if why.Kind == LookingAround {
		return Reason{Kind: NotRun, Height: f.Next}
	}
	why.Kind = HeldUp
	return why
}

// explainAnchor says why the node has no anchor yet.
func (f *Facts) explainAnchor() Reason {
	contacts := &f.Presence.contacts
	for i := range f.Peers {
		if p := &f.Peers[i]; f.Quorum == 0 && p.namedFull() && contacts.awaited(f, p) {
			return Reason{Kind: AwaitingNamed, Peer: p.ID}
		}
	}
	return Reason{Kind: NoAnchor, Need: f.Quorum}
}

func (f *Facts) explainStuck() Reason {
	switch {
	case f.Available.Has(f.Next):
		return f.obstacle()
	case Expired(f, f.Next):
		return Reason{Kind: Gone, Height: f.Next}
	case !f.Known.Has(f.Next):
		return Reason{Kind: NoHeader, Height: f.Next}
	case f.Unavailable.Has(f.Next):
		return Reason{Kind: Unavailable, Height: f.Next}
	}
	return Reason{Kind: CatchingUp, Height: f.Next, Other: f.Known.Max()}
}

// quiet returns for how long no block has come, and after how long the chain counts
// as stopped. A node is not told the block time, so it goes by the intervals between
// the latest headers.
func (f *Facts) quiet() (quiet, limit time.Duration) {
	var newest time.Time
	for _, height := range [...]uint64{f.Linked(), f.Known.Max()} {
		if block, ok := f.block(height); ok {
			newest = later(newest, f.born(height, block))
		}
	}
	if newest.IsZero() {
		return f.Now.Steady, unknownStop
	}
	intervals := make([]time.Duration, 0, 5)
	for height := f.Linked(); len(intervals) < cap(intervals) && f.Known.Has(height) && f.Known.Has(height-1); height-- {
		intervals = append(intervals, f.signed(height).Sub(f.signed(height-1)))
	}
	if quiet = f.Now.Wall.Sub(newest); len(intervals) == 0 { // the others may be pruned
		return quiet, min(unknownStop, max(f.Retention, leastStop))
	}
	slices.Sort(intervals)
	return quiet, max(stoppedBlocks*intervals[(len(intervals)-1)/2], leastStop)
}
