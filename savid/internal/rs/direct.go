package rs

import (
	"math/bits"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// mostDirect is the number of chunks up to which one inner product for each
// entry is cheaper than the transforms, as measured with and without AVX-512.
func (c Code) mostDirect() int { return 2 * bits.TrailingZeros(uint(c.span)) }

// encodeDirectly computes chunks outside the first coset as sums of columns.
func (c Code) encodeDirectly(columns []fr.Vector, cosets []coset, chunks [][]byte) {
	var slots, positions []int
	for _, s := range cosets {
		for _, m := range s.members {
			slots, positions = append(slots, m.slot), append(positions, s.number*c.span+m.offset)
		}
	}
	weights := make([]fr.Vector, len(slots))
	parallel.Ranges(len(slots), 1+2048/c.columns, func(from, to int) {
		for i := from; i < to; i++ {
			weights[i] = c.generator(positions[i])
			weights[i].ScalarMul(weights[i], &radixInverse)
		}
	})
	step := min(max(8, 4096/c.span), len(columns[0]))
	parallel.Workers(len(columns[0]), step, func() func(from, to int) {
		rows, entries := make(fr.Vector, step*c.columns), make(fr.Vector, step)
		return func(from, to int) {
			for j, column := range columns {
				for row := range column[from:to] {
					rows[row*c.columns+j] = column[from+row]
				}
			}
			for i, slot := range slots {
				for row := range to - from {
					entries[row] = weights[i].InnerProduct(rows[row*c.columns:][:c.columns])
				}
				store(chunks[slot][from*fr.Bytes:], entries[:to-from])
			}
		}
	})
}

// generator returns the weights of the columns in the chunk at x = a_position,
// for a position past the first coset:
//
//	g_j = (x^K - 1) * a_j / (K * (x - a_j))
func (c Code) generator(position int) fr.Vector {
	a := Points(position + 1)
	g := make(fr.Vector, c.columns)
	for j := range g {
		g[j].Sub(&a[position], &a[j])
	}
	g = fr.BatchInvert(g)
	g.Mul(g, a[:c.columns])
	factor := fr.One()
	factor.Sub(&a[position/c.span], &factor).Mul(&factor, c.spanInverse())
	g.ScalarMul(g, &factor)
	return g
}
