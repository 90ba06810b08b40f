package rs

import (
	"slices"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// A tile holds K values or coefficients of each of a few rows. The rows of one
// position lie side by side, so that all butterflies that share a twiddle are
// one operation on contiguous memory.
type tile struct {
	cells fr.Vector
	rows  int
}

// tileRows keeps a tile near 128 KiB, so that the three in use fit a core's
// cache, but wide enough to repay the call of a vector operation.
func (c Code) tileRows() int { return max(16, 4096/c.span) }

func (c Code) newTile(rows int) tile { return tile{make(fr.Vector, c.span*rows), rows} }

// narrowed reuses the tile's memory for the last, shorter run of rows.
func (t tile) narrowed(rows int) tile { return tile{t.cells[:len(t.cells)/t.rows*rows], rows} }

func (t tile) at(position int) fr.Vector { return t.cells[position*t.rows : (position+1)*t.rows] }

// transformer moves tiles between coefficients and values on a coset.
type transformer struct {
	points, inverses fr.Vector
	scratch          fr.Vector
}

func (c Code) newTransformer(lastCoset, rows int) transformer {
	values, inverses := pointsAndInverses((lastCoset + 1) * c.span)
	return transformer{values, inverses, make(fr.Vector, c.span*rows/2)}
}

// evaluate turns coefficients into the values on the given coset. Unless wanted
// is nil, only the positions that it marks end up right.
//
// A block holds a polynomial modulo x^2h - a_m. Since a_2m^2 = a_m and
// a_(2m+1) = -a_2m, the halves lo + a_2m*hi and lo - a_2m*hi are its remainders
// modulo x^h - a_2m and x^h - a_(2m+1). At h = 1 those are values.
func (f transformer) evaluate(t tile, m int, wanted []bool) {
	half := len(t.cells) / 2
	if half < t.rows {
		return
	}
	wantedLo, wantedHi := wanted[:len(wanted)/2], wanted[len(wanted)/2:]
	needLo := wanted == nil || slices.Contains(wantedLo, true)
	needHi := wanted == nil || slices.Contains(wantedHi, true)

	lo, hi, product := t.cells[:half], t.cells[half:], f.scratch[:half]
	if m == 0 {
		copy(product, hi)
	} else {
		product.ScalarMul(hi, &f.points[2*m])
	}
	if needHi {
		hi.Sub(lo, product)
	}
	if needLo {
		lo.Add(lo, product)
		f.evaluate(tile{lo, t.rows}, 2*m, wantedLo)
	}
	if needHi {
		f.evaluate(tile{hi, t.rows}, 2*m+1, wantedHi)
	}
}

// interpolate undoes evaluate, except that it leaves a factor of K, which
// callers fold into a multiplication that they make anyway.
func (f transformer) interpolate(t tile, m int) {
	half := len(t.cells) / 2
	if half < t.rows {
		return
	}
	lo, hi, difference := t.cells[:half], t.cells[half:], f.scratch[:half]
	f.interpolate(tile{lo, t.rows}, 2*m)
	f.interpolate(tile{hi, t.rows}, 2*m+1)
	difference.Sub(lo, hi)
	lo.Add(lo, hi)
	if m == 0 {
		copy(hi, difference)
	} else {
		hi.ScalarMul(difference, &f.inverses[2*m])
	}
}
