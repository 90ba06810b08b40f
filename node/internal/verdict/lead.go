package verdict

import (
	"slices"
	"time"
)

// lead measures how far the node's wall clock is ahead. A time that the node notes
// on such a clock would later make a long absence look short.
type lead struct {
	// confirmed is the latest time that a header or a peer's clock has confirmed since
	// the process started. So one right clock outweighs any number that are behind.
	confirmed Time
	measured  Time // when the lead was last measured
	amount    time.Duration
}

// A correction is what a new measurement means for the times that were noted earlier.
type correction struct {
	known bool
	lead  time.Duration
	// moved says that the clock may have been set since the last measurement. If not, a
	// smaller lead only shows that the last measurement was wrong.
	moved bool
}

// observe returns the lead. It is 0 until some peer has told its time, which peers of
// the first release never do. The headers alone are not enough, since a producer that
// backdates them could then make a short absence look long.
func (l *lead) observe(f *Facts, proven time.Time) (time.Duration, correction) {
	var peers time.Time
	for i := range f.Peers {
		peers = later(peers, f.Peers[i].Clock)
	}
	first := l.confirmed.Wall.IsZero()
	if first && peers.IsZero() {
		return 0, correction{}
	} else if first {
		l.confirmed = Time{peers, f.Now.Steady}
	}
	l.confirmed = Time{earlier(later(l.confirmed.at(f.Now), later(peers, proven)), f.Now.Wall), f.Now.Steady}
	moved := first || f.Now.Wall.Sub(l.measured.at(f.Now)).Abs() > time.Second
	// A sleep also leaves the steady clock behind, so it takes a peer's clock to measure.
	if peers.IsZero() {
		return min(l.amount, f.Now.Wall.Sub(l.confirmed.Wall)), correction{}
	}
	found := f.Now.Wall.Sub(l.confirmed.Wall)
	if l.measured = f.Now; found < l.amount || f.mayRaiseLead() {
		l.amount = found
	}
	return l.amount, correction{known: true, lead: found, moved: moved}
}

// mayRaiseLead reports whether a round may show the node that its clock is ahead. A
// node that names full nodes needs the clock of one of them for that. Otherwise a
// stranger could tell an early time before a short break and the right time after it,
// and so make the break look like a long absence.
func (f *Facts) mayRaiseLead() bool {
	return !slices.ContainsFunc(f.Peers, func(p Peer) bool { return p.namedFull() }) ||
		slices.ContainsFunc(f.Peers, func(p Peer) bool { return p.namedFull() && !p.Clock.IsZero() })
}

// apply takes a time that was noted while the clock had some lead. If the clock has
// been set back since, it moves the time back too. It also returns the lead that is left.
func (c correction) apply(noted time.Time, lead time.Duration) (time.Time, time.Duration) {
	if !c.known || c.lead >= lead {
		return noted, lead
	} else if c.moved {
		noted = noted.Add(c.lead - lead)
	}
	return noted, c.lead
}
