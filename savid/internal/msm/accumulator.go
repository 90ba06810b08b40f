package msm

import (
	"slices"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
)

// A term is a point to be added to a group's sum.
type term struct {
	group uint32
	point ref
}

// An accumulator sums points by group, in batches of independent additions.
//
// Each group holds at most one point. A second one leaves with it as a pair, and their sum comes
// back later as a new term. So no addition in a batch waits for another, and batches are full
// however the terms are spread, even if all are in one group.
type accumulator[P any] struct {
	kernel kernel[P]
	table  []P
	arena  []P
	free   []ref // unused places in the arena
	held   []ref // by group

	queued  int
	pairs   [batchSize]pair
	groups  [batchSize]uint32 // of the pairs
	results [batchSize]term
}

// reset forgets all sums and makes room for rounds with that many groups in all.
func (a *accumulator[P]) reset(table []P, groups int) {
	places := groups + batchSize
	a.table = table
	a.arena = slices.Grow(a.arena[:0], places)[:places]
	a.free = slices.Grow(a.free[:0], places+1)[:places] // flush writes one past the end
	for i := range a.free {
		a.free[i] = arenaRef(i) | spendable
	}
}

// round calls feed, which adds terms, and sets sums[g] to the sum of group g, or to zero if that
// is the identity. The sums stay valid until reset and may be terms of later rounds, many times over.
func (a *accumulator[P]) round(sums []ref, feed func()) {
	clear(sums)
	a.held = sums
	feed()
	for a.queued > 0 {
		a.flush()
	}
	for g := range sums {
		sums[g] &^= spendable
	}
}

func (a *accumulator[P]) add(terms []term) {
	for len(terms) > 0 {
		terms = terms[a.match(terms):]
		for a.queued == batchSize {
			a.flush()
		}
	}
}

// match pairs terms off until the batch is full, and returns how many it took.
func (a *accumulator[P]) match(terms []term) int {
	held, n := a.held, uint(a.queued)
	for i, t := range terms {
		if n >= batchSize {
			a.queued = batchSize
			return i
		}
		// Whether a group holds a point is a coin toss, so this must not branch.
		other := held[t.group]
		paired := other / present & 1
		a.pairs[n], a.groups[n] = pair{other, t.point}, t.group
		held[t.group] = t.point & (paired - 1)
		n += uint(paired)
	}
	a.queued = int(n)
	return len(terms)
}

// flush adds the queued pairs and matches their sums, which queues at most as many again.
func (a *accumulator[P]) flush() {
	pairs := a.pairs[:a.queued]
	free, top := a.free[:cap(a.free)], len(a.free)
	for _, p := range pairs {
		free[top] = p[0]
		top += int(p[0] / spendable & 1)
		free[top] = p[1]
		top += int(p[1] / spendable & 1)
	}
	sums := free[top-len(pairs) : top]
	a.free = free[:top-len(pairs)]

	cancelled := addAny(a.kernel, a.table, a.arena, pairs, sums)

	results := a.results[:len(sums)]
	for i, sum := range sums {
		results[i] = term{a.groups[i], sum}
	}
	// A pair that cancelled leaves no term, and its place is free again.
	for _, i := range slices.Backward(cancelled) {
		a.free = append(a.free, results[i].point)
		results[i], results = results[len(results)-1], results[:len(results)-1]
	}
	a.queued = 0
	a.match(results)
}

// point returns what r names, with its sign.
func (a *accumulator[P]) point(r ref) bls12381.G1Affine {
	return signedPoint(a.kernel, a.table, a.arena, r)
}
