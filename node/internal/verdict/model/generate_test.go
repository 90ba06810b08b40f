package model

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

const sec = time.Second

// networks have short retentions, so that a schedule can outlast several. In one
// the retention is even shorter than the deadline, as on a test network.
var networks = []network{
	{tick: 3 * sec, window: 3 * sec, deadline: 6 * sec, retention: 72 * sec, blockTime: 6 * sec},
	{tick: 3 * sec, window: 3 * sec, deadline: 6 * sec, retention: 45 * sec, blockTime: 3 * sec},
	{tick: 3 * sec, window: 3 * sec, deadline: 6 * sec, retention: 45 * sec, blockTime: 9 * sec},
	{tick: 2 * sec, window: 2 * sec, deadline: 4 * sec, retention: 48 * sec, blockTime: 4 * sec},
	{tick: 2 * sec, window: 2 * sec, deadline: 10 * sec, retention: 24 * sec, blockTime: 2 * sec},
	{tick: 1 * sec, window: 1 * sec, deadline: 10 * sec, retention: 8 * sec, blockTime: 1 * sec},
}

// generous has the default waits. Its schedules are long, so it is drawn seldom.
var generous = network{tick: 3 * sec, window: 10 * sec, deadline: 10 * sec, retention: 180 * sec, blockTime: 6 * sec}

type generator struct {
	*rand.Rand
	schedule
}

func generate(seed uint64) *schedule {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	if g.network = networks[g.IntN(len(networks))]; g.oneIn(24) {
		g.network = generous
	}
	g.luck = g.IntN(8)
	dishonest := g.oneIn(2)
	g.drawCast(dishonest)
	for range g.IntN(5) {
		g.mishap(g.moment())
	}
	if dishonest {
		for range 1 + g.IntN(3) {
			g.misdeed(g.moment())
		}
	}
	slices.SortStableFunc(g.events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	return &g.schedule
}

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }
func (g *generator) one(of group) id  { return (of & g.cast).nth(g.IntN((of & g.cast).count())) }
func (g *generator) some(of group) group {
	return group(g.Uint32())&of&g.cast | g.one(of).alone()
}

func (g *generator) between(low, high time.Duration) time.Duration {
	return max((low+time.Duration(g.Int64N(int64(high-low))))/g.tick, 1) * g.tick
}

// moment is often near the start or the end of an earlier event, where rules meet.
func (g *generator) moment() time.Duration {
	if len(g.events) == 0 || g.oneIn(3) {
		return g.between(0, g.retention)
	}
	e := g.events[g.IntN(len(g.events))]
	at := e.at + e.lasts*time.Duration(g.IntN(2))
	if g.oneIn(2) {
		return g.between(at-2*g.tick, at+3*g.tick)
	}
	return g.between(at-g.window, at+g.turnaround())
}

func (g *generator) span() time.Duration {
	switch g.IntN(5) {
	case 0:
		return g.between(0, g.furtherWait()+2*g.tick)
	case 1:
		return g.between(0, g.retention)
	}
	return g.between(g.retention*7/8, g.retention*7/4)
}

func (g *generator) drawCast(dishonest bool) {
	g.cast = producer.alone() | []group{0b0010, 0b0010, 0b0010, 0b0110, 0b0110, 0b1110}[g.IntN(6)]
	g.cast |= []group{0, light1.alone(), light1.alone(), light1.alone(), light1.alone(), lights}[g.IntN(6)]
	if dishonest {
		g.cast |= []group{liar1.alone(), liar1.alone(), liar1.alone(), liars}[g.IntN(4)]
	}
	for i := range (g.cast &^ liars).all() {
		m := &g.members[i]
		m.archive, m.old = g.oneIn(8), g.oneIn(8)
		if i > full1 && g.oneIn(3) {
			m.joins = g.between(0, 2*g.retention)
		}
		if others := g.cast &^ i.alone(); g.oneIn(4) {
			m.peers = g.some(others)
		} else if others&fulls != 0 && (g.oneIn(3) || lights.has(i) && g.oneIn(2)) {
			m.peers = g.some(others & fulls)
		}
		if lights.has(i) && g.oneIn(3) {
			m.verifiers = g.some(fulls | liars)
			m.quorum = 1 + g.IntN(m.verifiers.count())
		}
	}
}

func (g *generator) mishap(at time.Duration) {
	e := event{at: at, lasts: g.span(), who: g.one(everyone)}
	followers := fulls | lights
	switch g.IntN(16) {
	case 0:
		e.act = isFrozen
	case 1:
		e.act = sleeps
	case 2, 3:
		e.act, e.whom = isCutFrom, g.some(^e.who.alone())
	case 4:
		e.act, e.whom = isCutFrom, g.cast&^e.who.alone()
	case 5, 6:
		e.act, e.by = clockIsOff, []time.Duration{24 * time.Hour, g.retention, 20 * sec}[g.IntN(3)]*time.Duration(1-2*g.IntN(2))
	case 7:
		e = event{at: at, who: g.one(followers), act: []act{isWiped, isWiped, trustsHead}[g.IntN(3)]}
	case 8:
		g.replace(at)
		return
	case 9: // several are off together
		for i := range g.some(followers).all() {
			g.events = append(g.events, event{at: at, lasts: e.lasts, who: i})
		}
		return
	case 10: // it comes and goes
		for range 2 {
			g.events = append(g.events, event{at: e.at, lasts: g.between(0, g.furtherWait()), who: e.who})
			e.at += g.events[len(g.events)-1].lasts + g.between(0, g.furtherWait())
		}
	}
	g.events = append(g.events, e)
}

// replace stops full1 for good, and starts another full node later.
func (g *generator) replace(at time.Duration) {
	g.cast |= full2.alone()
	g.members[full2].joins = at + g.span()
	g.events = append(g.events, event{at: at, who: full1})
	if g.cast.has(light1) && g.oneIn(2) {
		g.events = append(g.events, event{at: g.members[full2].joins + g.between(0, g.turnaround()), who: light1, act: addsPeer, whom: full2.alone()})
	}
}

func (g *generator) misdeed(at time.Duration) {
	e := event{at: at, who: g.one(liars), act: offersHead + act(g.IntN(int(acts-offersHead)))}
	if g.oneIn(2) {
		e.lasts = g.span()
	}
	victim := g.one(fulls | lights)
	if g.cast&lights != 0 && g.oneIn(2) {
		victim = g.one(lights)
	}
	switch e.act {
	case offersHead, offersFirst:
		e.who = g.one(liars | producer.alone())
	case signsInvalid:
		e.who, e.lasts = producer, 0
		if g.oneIn(2) { // it picks a moment when an honest full node cannot speak
			g.events = append(g.events, event{at: g.between(at-g.window, at+2*g.window), lasts: g.between(0, 2*g.furtherWait()), who: g.one(fulls)})
		}
	case withholds:
		e.who, e.whom = producer, g.cast&[]group{fulls, fulls | lights, fulls | lights}[g.IntN(3)]
		if g.oneIn(2) {
			g.events = append(g.events, event{at: at, who: producer, act: []act{signsInvalid, offersHead}[g.IntN(2)]})
		}
		if g.oneIn(2) {
			g.events = append(g.events, event{at: at + g.between(0, 2*g.turnaround()), lasts: g.span(), who: victim})
		}
	case backdates:
		e.who, e.lasts = producer, g.span()
	case postdates:
		e.who, e.lasts, e.by = producer, g.span(), []time.Duration{9 * sec, g.retention}[g.IntN(2)]
	case showsFarHeader:
		e.whom, e.blocks, e.by = g.some(fulls|lights), []int{0, 0, 3, 40}[g.IntN(4)], []time.Duration{0, -g.retention, -time.Hour, time.Hour}[g.IntN(4)]
		if g.oneIn(2) { // to a node that comes back, and before a block is withheld
			away := event{at: at, lasts: g.span(), who: g.one(e.whom)}
			e.at += away.lasts
			g.events = append(g.events, away, event{at: e.at + g.between(0, g.turnaround()), who: producer, act: withholds, whom: g.cast & (fulls | lights)})
		}
	case showsFork, showsInvalidFork:
		e.whom, e.blocks = victim.alone(), []int{1, 2, 5, 40}[g.IntN(4)]
		if g.oneIn(2) { // at a height that others have pruned
			away := event{at: at, lasts: g.span(), who: victim}
			e.at += away.lasts
			g.events = append(g.events, away)
		}
	}
	g.events = append(g.events, e)
}
