package verdict

import (
	"slices"
	"time"
)

// clockTolerance is how far two clocks may differ and still agree.
const clockTolerance = ClockDrift / 2

// clockMemory is how long the producer prefers a reading of its peers' clocks to a
// later one that comes from fewer peers, or only from strangers.
const clockMemory = time.Minute

// Clock gives the time that a producer writes into its headers. Times only go up
// along a chain, and peers refuse a header from the future. So a single reading that
// is a day ahead would halt the chain for a day. The zero value is ready.
type Clock struct {
	// steady is the last reading of the wall clock that nothing contradicted. The
	// steady clock counts on from it. Until there is such a reading, it is the time of
	// the last header that was signed before the process started.
	steady    Time
	hasSteady bool
	// peers is what the peers' clocks said last.
	peers    Time
	hasPeers bool
	named    bool // whether the operator named those peers
	told     int  // how many they were
}

// Observe notes the median of the peers' clocks. Of the peers that tell their time,
// only those of the highest rank count.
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

// Read returns the time to sign, given the time of the last header. It also returns
// a reason if a clock seems wrong. It takes the middle one of three times: the wall
// clock, the steady clock and the peers' clocks. So neither a jump of the wall clock
// nor lying peers can move the time ahead alone.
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
	// Without peers, the steady clock overrules a wall clock that has jumped. It
	// cannot do so at the first reading, since only the wall clock knows how long the
	// producer was off.
	case c.hasSteady && !agree(wall, steady):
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
