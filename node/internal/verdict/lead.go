package verdict

import "time"

// lead measures how far the node's wall clock is ahead. A time that the node notes
// on such a clock would later make a long absence look short.
type lead struct {
	// confirmed is the latest time that a header or a peer's clock has confirmed since
	// the process started. So one right clock outweighs any number that are behind.
	confirmed Time
	// told says that some peer has told its time. Peers of the first release tell none,
	// and headers may be backdated. Until then, confirmed counts on from the node's own
	// first reading.
	told bool
}

// observe returns the least and the most that the lead can be.
func (l *lead) observe(f *Facts, proven time.Time) (least, most time.Duration) {
	var peers time.Time
	for i := range f.Peers {
		peers = later(peers, f.Peers[i].Clock)
	}
	switch {
	case !l.told && !peers.IsZero():
		l.confirmed, l.told = Time{peers, f.Now.Steady}, true
	case l.confirmed.Wall.IsZero():
		l.confirmed = f.Now
	}
	l.confirmed = Time{earlier(later(l.confirmed.at(f.Now), later(peers, proven)), f.Now.Wall), f.Now.Steady}
	if least = f.Now.Wall.Sub(l.confirmed.Wall); l.told {
		return least, least
	}
	return least, f.Now.Wall.Sub(proven)
}
