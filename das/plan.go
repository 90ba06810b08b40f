package das

import (
	"cmp"
	"context"
	"maps"
	"slices"
)

const (
	// fanOut is how many custodians fetch a group from one holder at a time. So 4
	// replicas take one round of referrals, and 16 take two.
	fanOut = 3
	// A custodian gets at most referralsAtOnce referrals at a time. Groups that become
	// ready meanwhile go into its next referral together, so it checks and writes them
	// in one batch.
	referralsAtOnce = 2
	// Every push carries the commitments, so small pushes are wasteful. A custodian
	// may therefore be the first to get leastSeeded groups, even if its fair share is
	// less. And a push is not cut to less than leastPush times the size of the
	// commitments.
	leastSeeded = 4
	leastPush   = 16
)

// deliverAll starts every delivery that can start. Nobody waits for a slow
// custodian, so a delivery to one leaves its groups in need of another. That is why
// deliverAll plans again until nothing more starts.
func (p *placing) deliverAll(ctx context.Context) {
	for started := -1; started < len(p.deliveries); {
		started = len(p.deliveries)
		pushes, referrals := p.plan()
		for _, d := range referrals {
			p.start(ctx, d)
		}
		p.push(ctx, pushes)
	}
}

// plan returns the groups that each custodian should be sent, and the referrals.
func (p *placing) plan() (pushes map[Peer][]*group, referrals map[Peer]*delivery) {
	pushes, referrals = map[Peer][]*group{}, map[Peer]*delivery{}
	referred, serving := p.referralLoad()
	unseeded := map[*group][]Peer{}
	for _, g := range p.groups {
		next, relays := p.next(g), slices.DeleteFunc(slices.Clone(g.holders), func(peer Peer) bool { return slices.Contains(g.suspects, peer) })
		if p.referrer != nil && len(relays) == 0 {
			if g.pushes == 0 && len(next) > 0 {
				unseeded[g] = next
			}
			continue
		}
		free := fanOut*len(relays) - g.fetching()
		for _, peer := range next {
			if p.referrer == nil || p.noReferrals.has(peer) || slices.Contains(g.unfed, peer) {
				pushes[peer] = append(pushes[peer], g)
			} else if free > 0 && referred[peer] < referralsAtOnce {
				source := slices.MinFunc(relays, func(a, b Peer) int { return serving[a] - serving[b] })
				d := cmp.Or(referrals[peer], &delivery{to: peer})
				d.groups, d.sources, referrals[peer] = append(d.groups, g), append(d.sources, source), d
				serving[source]++
				free--
			}
		}
	}
	p.seed(unseeded, pushes)
	return pushes, referrals
}

// referralLoad counts, for each custodian, the awaited referrals that go to it, and
// the groups that those referrals tell others to fetch from it.
func (p *placing) referralLoad() (referred, serving map[Peer]int) {
	referred, serving = map[Peer]int{}, map[Peer]int{}
	for _, d := range p.deliveries {
		if d.sources != nil && d.awaited {
			referred[d.to]++
			for _, source := range d.sources {
				serving[source]++
			}
		}
	}
	return referred, serving
}

// next returns the custodians that should get a group now. Slow ones are included,
// but do not count towards the copies that the group lacks.
func (p *placing) next(g *group) (next []Peer) {
	count := g.lacking() - g.awaited
	for _, peer := range slices.Concat(g.unfed, g.unasked) {
		if count > 0 && !p.failed[peer] {
			if next = append(next, peer); !p.slow.has(peer) {
				count--
			}
		}
	}
	return next
}

// seed chooses, for each group, the custodian that is sent it first. It chooses few
// custodians, since each must also be sent the commitments. But it gives none more
// than a fair share, since each has to pass its groups on.
func (p *placing) seed(unseeded map[*group][]Peer, pushes map[Peer][]*group) {
	choices := map[Peer][]*group{}
	for _, g := range p.groups {
		for _, peer := range p.bestSeeds(g, unseeded[g]) {
			choices[peer] = append(choices[peer], g)
		}
	}
	seeded := maps.Clone(p.seeded)
	for share := max(leastSeeded, len(p.groups)/max(1, len(choices))+1); len(unseeded) > 0; {
		var best Peer
		var gain int
		for _, peer := range slices.Sorted(maps.Keys(choices)) {
			choices[peer] = slices.DeleteFunc(choices[peer], func(g *group) bool { return unseeded[g] == nil })
			if more := min(len(choices[peer]), share-seeded[peer]); more > gain {
				best, gain = peer, more
			}
		}
		if gain == 0 {
			share += leastSeeded
		}
		for _, g := range choices[best][:gain] {
			pushes[best] = append(pushes[best], g)
			seeded[best]++
			delete(unseeded, g)
		}
	}
}

// bestSeeds prefers a custodian that has to be sent the chunks anyway, and avoids
// those that would be slow to pass them on. Of the rest it prefers one that samplers ask.
func (p *placing) bestSeeds(g *group, custodians []Peer) []Peer {
	takesReferrals := func(peer Peer) bool { return !p.noReferrals.has(peer) }
	isSpared := func(peer Peer) bool { return !slices.Contains(g.serving, peer) }
	for _, avoided := range []func(Peer) bool{p.slow.has, p.poorRelays.has, takesReferrals, isSpared} {
		if rest := slices.DeleteFunc(slices.Clone(custodians), avoided); len(rest) > 0 {
			custodians = rest
		}
	}
	return custodians
}

// push starts as many pushes as fill the link's window, and one more. It starts
// hedges only when no ordinary push is awaited, since a full link makes every
// delivery look late.
func (p *placing) push(ctx context.Context, pushes map[Peer][]*group) {
	room, portion, busy := p.up.Window(), p.up.Portion(), false
	for _, d := range p.deliveries {
		if d.sources == nil && d.awaited {
			room, busy = room-min(d.size, portion), busy || !d.hedge
		}
	}
	most := max(1, max(2*portion, leastPush*p.block.Header.Shape().CommitmentsSize())/p.groupSize())
	var firsts, hedges []*delivery
	for _, peer := range slices.SortedFunc(maps.Keys(pushes), func(a, b Peer) int { return p.seeded[a] - p.seeded[b] }) {
		groups := pushes[peer]
		if first := slices.DeleteFunc(slices.Clone(groups), (*group).hasLate); len(first) > 0 {
			firsts = append(firsts, &delivery{to: peer, groups: first[:min(len(first), most)]})
		} else {
			hedges = append(hedges, &delivery{to: peer, groups: groups[:min(len(groups), most)], hedge: true})
		}
	}
	if len(firsts) == 0 && !busy {
		firsts = hedges
	}
	for _, d := range firsts {
		if room < 0 {
			return
		}
		p.start(ctx, d)
		p.seeded[d.to] += len(d.groups)
		room -= min(d.size, portion)
	}
}

// hasLate reports whether a delivery that is no longer awaited may yet bring the group.
func (g *group) hasLate() bool { return g.running > g.awaited }
