package msm

import "slices"

// runningSums are sums that each stay in a place of their own. Workers may add to different sums
// at the same time.
type runningSums[P any] struct {
	points []P
	held   []ref // names the sum's place, with a sign, or is zero while the sum is the identity
}

func (r *runningSums[P]) reset(n int) {
	r.points, r.held = slices.Grow(r.points[:0], n)[:n], slices.Grow(r.held[:0], n)[:n]
	clear(r.held)
}

// add takes at most batchSize terms, each for another sum. A term's group is an index into table.
// Its point has the index of the sum, and the sign with which the table's point is added to it.
func (r *runningSums[P]) add(w *worker[P], table []P, terms []term) {
	held, n := r.held, 0
	for _, t := range terms {
		place := t.point&^negated | inArena
		if sum := &held[place.index()]; *sum != 0 {
			w.pairs[n], w.places[n] = pair{*sum, tableRef(int(t.group)) | t.point&negated}, place
			*sum = place
			n++
		} else {
			r.points[place.index()], *sum = table[t.group], t.point|inArena
		}
	}
	for _, i := range addAny(w.kernel, table, r.points, w.pairs[:n], w.places[:n]) {
		held[w.places[i].index()] = 0
	}
}
