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
	if n > 0 && !w.kernel.add(table, r.points, w.pairs[:n], w.places[:n]) {
		r.addWithExceptions(w.kernel, table, w.pairs[:n], w.places[:n])
	}
}

// addWithExceptions adds a batch in which some points are equal or opposite.
func (r *runningSums[P]) addWithExceptions(k kernel[P], table []P, pairs []pair, places []ref) {
	var doubled []P
	var doubledPlaces []ref
	chords := 0
	for i, operands := range pairs {
		switch p, q := signedPoint(k, table, r.points, operands[0]), signedPoint(k, table, r.points, operands[1]); {
		case p.X != q.X:
			pairs[chords], places[chords] = operands, places[i]
			chords++
		case p.Y == q.Y:
			doubled, doubledPlaces = append(doubled, k.fromAffine(&p)), append(doubledPlaces, places[i])
		default:
			r.held[places[i].index()] = 0
		}
	}
	if chords > 0 {
		k.add(table, r.points, pairs[:chords], places[:chords])
	}
	if len(doubled) > 0 {
		k.double(doubled)
	}
	for i, place := range doubledPlaces {
		r.points[place.index()] = doubled[i]
	}
}
