package rs

import (
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/parallel"
)

// Decode fills columns, which have the chunks' height, from exactly k chunks
// with distinct indices. It calls load, concurrently, to fill part with the
// entries of chunk indices[slot] from row on.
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
func (c Code) Decode(columns []fr.Vector, indices []int, load func(slot, row int, part fr.Vector)) {
	cosets := c.cosets(indices)
	lastCoset := cosets[len(cosets)-1].number
	if lastCoset == 0 {
		parallel.Ranges(len(indices), 1+4096/len(columns[0]), func(from, to int) {
			for slot := from; slot < to; slot++ {
				load(slot, 0, columns[indices[slot]])
			}
		})
		return
	}
	plan := c.planDecode(indices, lastCoset)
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
					load(m.slot, from, cells)
					if s.number == 0 {
						copy(columns[m.offset][from:to], cells)
					}
					cells.ScalarMul(cells, &plan.chunkFactors[m.slot])
				}
				f.interpolate(values, s.number)
				if s.number == 0 {
					differentiate(values)
				}
				sum.cells.Add(sum.cells, values.cells)
			}
			f.evaluate(sum, 0)
			for i, j := range plan.missing {
				part := columns[j][from:to]
				part.ScalarMul(sum.at(j), &plan.vanishing[i])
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
	missing      []int     // the columns that are not among the chunks
	vanishing    fr.Vector // Z at their points
}

func (c Code) planDecode(indices []int, lastCoset int) decodePlan {
	a := Points((lastCoset + 1) * c.span)
	var plan decodePlan
	present := make([]bool, c.columns)
	targets := make(fr.Vector, 0, 2*c.columns)
	for _, index := range indices {
		targets = append(targets, a[c.position(index)])
		if index < c.columns {
			present[index] = true
		}
	}
	known := append(targets[:c.columns:c.columns], a[c.columns:c.span]...)
	for j := range present {
		if !present[j] {
			plan.missing = append(plan.missing, j)
			targets = append(targets, a[j])
		}
	}
	products := productsOfDifferences(targets, known, c.columns)
	plan.vanishing = products[c.columns:]

	// The factor K of Q_m is the one that interpolate leaves, so what remains
	// is a_m / (s * Z'(s) * (1 - a_m)), with K in place of 1 - a_m for m = 0.
	denominators, one := products[:c.columns], fr.One()
	for slot, index := range indices {
		last := fr.NewElement(uint64(c.span))
		if m := c.position(index) / c.span; m > 0 {
			last.Sub(&one, &a[m])
		}
		denominators[slot].Mul(&denominators[slot], &targets[slot]).Mul(&denominators[slot], &last)
	}
	plan.chunkFactors = fr.BatchInvert(denominators)
	for slot, index := range indices {
		plan.chunkFactors[slot].Mul(&plan.chunkFactors[slot], &a[c.position(index)/c.span])
	}
	return plan
}

// productsOfDifferences returns the product of x - s over all roots s, for each
// target x. The first shared targets are also the first roots, and leave their
// own factor out, which gives Z' in place of Z. This is quadratic in K, but is
// paid once for all rows.
func productsOfDifferences(targets, roots fr.Vector, shared int) fr.Vector {
	products := make(fr.Vector, len(targets))
	parallel.Ranges(len(targets), 256, func(from, to int) {
		product, differences := products[from:to], make(fr.Vector, to-from)
		for i := range product {
			product[i].SetOne()
		}
		for r := range roots {
			for i := range differences {
				differences[i] = roots[r]
			}
			differences.Sub(targets[from:to], differences)
			if r < shared && from <= r && r < to {
				differences[r-from].SetOne()
			}
			product.Mul(product, differences)
		}
	})
	return products
}
