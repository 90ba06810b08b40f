package verdict

import "time"

// contacts records which peers the node has asked and heard since it started, or
// since it last woke from being frozen.
type contacts struct {
	round    Time // the last
	anyRound bool
	// While inContact is set, peers have answered from since until last, with no gap
	// longer than leastAbsence.
	since, last time.Duration
	inContact   bool
	named       map[string]contact
}

type contact struct {
	asked, answered bool
	last            time.Duration // when it last answered
}

// since returns the time between two readings, by whichever clock shows more. The
// steady clock alone is not enough, since it stops while the machine sleeps.
func since(now, then Time) time.Duration {
	return max(now.Steady-then.Steady, now.Wall.Sub(then.Wall))
}

func (c *contacts) current(f *Facts) bool { return c.anyRound && since(f.Now, c.round) <= longestRound }

func (c *contacts) note(f *Facts) {
	now := f.Now.Steady
	if c.named == nil {
		c.named = map[string]contact{}
	}
	if !c.current(f) {
		clear(c.named)
		c.inContact = false
	}
	c.round, c.anyRound = f.Now, true
	c.inContact = c.inContact && now-c.last <= leastAbsence
	for i := range f.Peers {
		p := &f.Peers[i]
		if p.Answered && !c.inContact {
			c.since, c.inContact = now, true
		}
		if p.Answered {
			c.last = now
		}
		if p.Rank > Stranger && p.Asked {
			known := c.named[p.ID]
			if known.asked = true; p.Answered {
				known.answered, known.last = true, now
			}
			c.named[p.ID] = known
		}
	}
}

func (c *contacts) asked(f *Facts, p *Peer) bool { return c.current(f) && c.named[p.ID].asked }

// lasted returns for how long peers have been answering.
func (c *contacts) lasted(f *Facts) time.Duration {
	if !c.inContact {
		return 0
	}
	return f.Now.Steady - c.since
}

// heard reports whether a named peer has answered during the current spell of
// contact.
func (c *contacts) heard(p *Peer) bool {
	known := c.named[p.ID]
	return c.inContact && known.answered && known.last >= c.since
}

// silence returns for how long a named peer has been silent while others answered.
func (c *contacts) silence(f *Facts, p *Peer) time.Duration {
	if c.heard(p) {
		return f.Now.Steady - c.named[p.ID].last
	}
	return c.lasted(f)
}

// awaited reports whether the node has not heard a named peer yet, and must still
// wait for it.
func (c *contacts) awaited(f *Facts, p *Peer) bool {
	return !c.heard(p) && c.lasted(f) < f.namedWait()
}
