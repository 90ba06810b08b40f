package rs

import (
	"slices"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// Decode fills columns, which have the chunks' height, from exactly k chunks
// with distinct indices. chunks[i] holds the entries of chunk indices[i], as
// [ReadEntries] takes them.
//
// Let S be the K known points (the chunks' and the zeros from k to K) and Z the
// polynomial that vanishes on them. For a missing point x of H,
//
//	P(x) = Z(x) * sum over s in S of v_s / (x - s),   v_s = P(s) / Z'(s).
//
// On coset m, let Q_m have the values v_s * K * a_m / s at the known points and
// zero elsewhere. That coset's share of the sum is Q_m(x) / (x^K - a_m), which
// is Q_m(x) / (1 - a_m) for m > 0, and x * Q_0'(x) / K by l'Hopital's rule for
// m = 0. So the shares add up as coefficients, and one transform evaluates them.
func (c Code) Decode(columns []fr.Vector, indices []int, chunks [][]byte) {
	cosets := c.cosets(indices)
	lastCoset := cosets[len(cosets)-1].number
	if cosets[0].number == 0 {
		plain := cosets[0].members
		parallel.Ranges(len(plain), 1+4096/len(columns[0]), func(from, to int) {
			for _, m := range plain[from:to] {
				ReadEntries(columns[m.offset], chunks[m.slot])
			}
		})
	}
	if lastCoset == 0 {
		return
	}
	plan := c.planDecode(cosets)
	step := min(c.tileRows(), len(columns[0]))
	parallel.Workers(len(columns[0]), step, func() func(from, to int) {
		f, first, second := c.newTransformer(lastCoset, step), c.newTile(step), c.newTile(step)
		return func(from, to int) {
			sum, values := first.narrowed(to-from), second.narrowed(to-from)
			clear(sum.cells)
			for _, s := range cosets {
				clear(values.cells)
				for _, m := range s.members {
					cells := values.at(m.offset)
					load(cells, chunks[m.slot][from*fr.Bytes:])
					cells.ScalarMul(cells, &plan.chunkFactors[m.slot])
				}
				f.interpolate(values, s.number)
				if s.number == 0 {
					differentiate(values)
				}
				sum.cells.Add(sum.cells, values.cells)
			}
			f.evaluate(sum, 0, plan.missing)
			for j, column := range columns {
				if part := column[from:to]; plan.missing[j] {
					part.ScalarMul(sum.at(j), &plan.vanishing[j])
				}
			}
		}
	})
}

// differentiate turns the coefficients of Q into those of x * Q'.
func differentiate(t tile) {
	var degree fr.Element
	one := fr.One()
	for i := range len(t.cells) / t.rows {
		cells := t.at(i)
		cells.ScalarMul(cells, &degree)
		degree.Add(&degree, &one)
	}
}

// decodePlan is what all rows of one decoding share.
type decodePlan struct {
	chunkFactors fr.Vector // by slot: all that P(s) is multiplied with before interpolating
	missing      []bool    // by position in H: whether it is a column that is not among the chunks
	vanishing    fr.Vector // Z on H
}

func (c Code) planDecode(cosets []coset) decodePlan {
	f := c.newTransformer(cosets[len(cosets)-1].number, 1)
	a, missing := f.points, make([]bool, c.span)
	for j := range c.columns {
		missing[j] = true
	}
	known := slices.Clone(a[:c.span])
	for _, s := range cosets {
		for _, m := range s.members {
			known[m.slot] = a[s.number*c.span+m.offset]
			missing[m.offset] = missing[m.offset] && s.number > 0
		}
	}
	vanishing := f.vanishing(known)

	// Z differs by x^K - 1 from the Q that interpolates it on H, so on coset m
	// s * Z'(s) = s * Q'(s) + K * a_m.
	derivative, values := c.newTile(1), c.newTile(1)
	derivative.cells.ScalarMul(vanishing, c.spanInverse())
	f.interpolate(derivative, 0)
	differentiate(derivative)

	// The factor K of Q_m is the one that interpolate leaves, so what remains
	// is a_m / (s * Z'(s) * (1 - a_m)), with K in place of 1 - a_m for m = 0.
	numerators, denominators := make(fr.Vector, c.columns), make(fr.Vector, c.columns)
	one, span := fr.One(), fr.NewElement(uint64(c.span))
	for _, s := range cosets {
		copy(values.cells, derivative.cells)
		f.evaluate(values, s.number, nil)
		var leading fr.Element
		leading.Mul(&span, &a[s.number])
		last := span
		if s.number > 0 {
			last.Sub(&one, &a[s.number])
		}
		for _, m := range s.members {
			numerators[m.slot].Mul(&a[s.number], &radix) // R makes up for load
			d := &denominators[m.slot]
			d.Add(&values.cells[m.offset], &leading).Mul(d, &last)
		}
	}
	numerators.Mul(numerators, fr.BatchInvert(denominators))
	return decodePlan{numerators, missing, vanishing}
}
