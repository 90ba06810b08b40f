package rs

import (
	"math/bits"
	"slices"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// Code is the code for one number of columns.
type Code struct {
	columns int // k
	span    int // K, the smallest power of two >= k
}

// New returns the code with k >= 1 columns.
func New(k int) Code { return Code{k, 1 << bits.Len(uint(k-1))} }

// position returns p such that the chunk holds the values at a_p. Positions
// from k to K are skipped: every row is zero there.
func (c Code) position(index int) int {
	if index < c.columns {
		return index
	}
	return index + c.span - c.columns
}

// A coset lists which of the caller's chunks lie on it.
type coset struct {
	number  int
	members []member
}

type member struct {
	slot   int // in the caller's list of indices
	offset int // within the coset
}

// cosets sorts chunks by coset, in ascending order; it needs at least one.
func (c Code) cosets(indices []int) []coset {
	var found []coset
	for slot, index := range indices {
		p := c.position(index)
		at, known := slices.BinarySearchFunc(found, p/c.span, func(s coset, n int) int { return s.number - n })
		if !known {
			found = slices.Insert(found, at, coset{number: p / c.span})
		}
		found[at].members = append(found[at].members, member{slot, p % c.span})
	}
	return found
}

func (c Code) spanInverse() *fr.Element {
	inverse := fr.One()
	for range bits.TrailingZeros(uint(c.span)) {
		inverse.Halve()
	}
	return &inverse
}

// Encode fills chunks[i] with the big-endian entries of chunk indices[i], from
// columns of equal height.
func (c Code) Encode(columns []fr.Vector, indices []int, chunks [][]byte) {
	if len(indices) == 0 {
		return
	}
	cosets, coded := c.cosets(indices), len(indices)
	if cosets[0].number == 0 {
		plain, height := cosets[0].members, len(columns[0])
		parallel.Workers(len(plain), 1+4096/height, func() func(from, to int) {
			scratch := make(fr.Vector, height)
			return func(from, to int) {
				for _, m := range plain[from:to] {
					WriteEntries(chunks[m.slot], columns[m.offset], scratch)
				}
			}
		})
		cosets, coded = cosets[1:], coded-len(plain)
	}
	if coded > c.mostDirect() {
		c.encodeByTransforms(columns, cosets, chunks)
	} else if coded > 0 {
		c.encodeDirectly(columns, cosets, chunks)
	}
}

func (c Code) encodeByTransforms(columns []fr.Vector, cosets []coset, chunks [][]byte) {
	scale := c.spanInverse()
	scale.Mul(scale, &radixInverse)
	wanted := make([][]bool, len(cosets))
	for i, s := range cosets {
		wanted[i] = make([]bool, c.span)
		for _, m := range s.members {
			wanted[i][m.offset] = true
		}
	}
	lastCoset, step := cosets[len(cosets)-1].number, min(c.tileRows(), len(columns[0]))
	parallel.Workers(len(columns[0]), step, func() func(from, to int) {
		f, first, second := c.newTransformer(lastCoset, step), c.newTile(step), c.newTile(step)
		return func(from, to int) {
			coefficients, values := first.narrowed(to-from), second.narrowed(to-from)
			// Copying in a loop of its own lets the cache misses overlap.
			for j, column := range columns {
				copy(coefficients.at(j), column[from:to])
			}
			filled := coefficients.cells[:c.columns*coefficients.rows]
			filled.ScalarMul(filled, scale)
			clear(coefficients.cells[len(filled):])
			f.interpolate(coefficients, 0)
			for i, s := range cosets {
				copy(values.cells, coefficients.cells)
				f.evaluate(values, s.number, wanted[i])
				for _, m := range s.members {
					store(chunks[m.slot][from*fr.Bytes:], values.at(m.offset))
				}
			}
		}
	})
}

// ColumnWeights translates weights of chunks into weights of columns: the
// result u has sum_j u[j] * column_j = sum_i weights[i] * chunk_(indices[i]).
// All weights[i] have one length, and each of their entries is a separate sum;
// u[j] has that length too. Indices may repeat.
//
// A chunk at the point x of coset m has g_j = (x^K - 1) * a_j / (K * (x - a_j)).
// By Lagrange's formula on the coset, where x^K = a_m, the sum of r_x * g_j over
// its chunks is a_j * Q(a_j), for the Q that has the values r_x * a_m / x there.
func (c Code) ColumnWeights(indices []int, weights []fr.Vector) []fr.Vector {
	cosets, lanes := c.cosets(indices), len(weights[0])
	f := c.newTransformer(cosets[len(cosets)-1].number, lanes)
	sum, values, term := c.newTile(lanes), c.newTile(lanes), make(fr.Vector, lanes)
	scale := c.spanInverse()
	var plain []member
	for _, s := range cosets {
		if s.number == 0 {
			plain = s.members
			continue
		}
		clear(values.cells)
		for _, m := range s.members {
			var factor fr.Element
			factor.Mul(&f.points[s.number], &f.inverses[s.number*c.span+m.offset]).Mul(&factor, scale)
			term.ScalarMul(weights[m.slot], &factor)
			cells := values.at(m.offset)
			cells.Add(cells, term)
		}
		f.interpolate(values, s.number)
		sum.cells.Add(sum.cells, values.cells)
	}
	f.evaluate(sum, 0, nil)
	result := make([]fr.Vector, c.columns)
	for j := range result {
		result[j] = sum.at(j)
		result[j].ScalarMul(result[j], &f.points[j])
	}
	for _, m := range plain {
		result[m.offset].Add(result[m.offset], weights[m.slot])
	}
	return result
}
