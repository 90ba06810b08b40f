package verdict

import (
	"slices"
	"time"
)

// clockTolerance is how far two clocks may differ and still agree.
const clockTolerance = ClockDrift / 2

// clockMemory is how long a reading of the peers' clocks holds against a weaker one.
const clockMemory = time.Minute

// Clock is the time by which a producer dates its headers. Times only ever go up
// along a chain, and peers refuse a header from the future, so one reading that
// is a day ahead would halt the chain for a day. The zero value is ready.
type Clock struct {
	// steady is the time from which the steady clock counts: the last reading that
	// nothing contradicted, and until then the last header from before the start.
	steady    Time
	hasSteady bool
	// peers is what the peers' clocks said last.
	peers    Time
	hasPeers bool
	named    bool // those peers are
	told     int  // how many they were
}

// Observe takes in the middle of the clocks of the highest rank that tells any.
func (c *Clock) Observe(f *Facts) {
	var clocks []time.Time
	rank := Stranger
	for i := range f.Peers {
		if p := &f.Peers[i]; !p.Clock.IsZero() && p.Rank >= rank {
			if p.Rank > rank {
				clocks, rank = nil, p.Rank
			}
			clocks = append(clocks, p.Clock)
		}
	}
	// Most rounds ask one stranger, who must not displace a better reading.
	named := rank > Stranger
	weaker := c.named && !named || c.named == named && len(clocks) < c.told
	if slices.SortFunc(clocks, time.Time.Compare); len(clocks) > 0 && (!weaker || f.Now.Steady-c.peers.Steady > clockMemory) {
		c.peers, c.hasPeers, c.named, c.told = Time{clocks[len(clocks)/2], f.Now.Steady}, true, named, len(clocks)
	}
}

// Read returns the time to sign, given that of the last header, and a reason if
// that is not the wall clock's. The wall clock, the steady clock and the peers
// each have a vote, so neither a jump nor lying peers can move the time ahead.
func (c *Clock) Read(now Time, parent time.Time) (time.Time, Reason) {
	if !c.hasSteady && c.steady.Wall.IsZero() {
		c.steady.Wall = parent
	}
	wall, steady, peers := now.Wall, c.steady.at(now), c.peers.at(now)
	signed, settled := wall, true
	switch {
	case c.named && wall.Sub(peers) > ClockDrift: // they would refuse it
		signed, settled = peers, false
	case c.hasPeers:
		signed = later(earlier(wall, steady), earlier(later(wall, steady), peers)) // the middle one
		settled = agree(signed, wall)
	case c.hasSteady && !agree(wall, steady): // until then, only the wall clock knows how long it was off
		signed, settled = steady, false
	}
	if settled {
		signed, c.steady, c.hasSteady = wall, now, true
	}
	switch {
	case parent.Sub(signed) > ClockDrift:
		return signed, Reason{Kind: SignedAhead, For: parent.Sub(signed)}
	case !signed.Equal(wall):
		return signed, Reason{Kind: ClockJumped, For: wall.Sub(signed)}
	case c.hasPeers && wall.Sub(peers) > ClockDrift:
		return signed, Reason{Kind: ClockJumped, For: wall.Sub(peers)}
	}
	return signed, Reason{}
}

// at returns what the wall clock would show now, had it kept step with the steady one.
func (t Time) at(now Time) time.Time { return t.Wall.Add(now.Steady - t.Steady) }

func agree(a, b time.Time) bool { return a.Sub(b).Abs() <= clockTolerance }
