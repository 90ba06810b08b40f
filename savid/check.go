package savid

import (
	"crypto/rand"
	"fmt"
	"slices"
	"sync"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
	"github.com/colonnade-da/colonnade/savid/internal/kzg"
	"github.com/colonnade-da/colonnade/savid/internal/rs"
)

// Check returns the positions in chunks of those that are not chunks of the
// committed matrix, in ascending order. If all are good, the cost is one
// multi-scalar multiplication however many there are.
//
// An error means that the commitments are no valid points. No chunk matches
// those, and whoever made C is to blame, not whoever passed them on.
func (c *Commitments) Check(chunks []Chunk) (bad []int, err error) {
	points, err := c.points()
	if err != nil {
		return nil, fmt.Errorf("column commitments: %w", err)
	}
	b := batch{shape: c.shape, points: points}
	var positions []int // of the batch's chunks
	for i, flaw := range c.shape.flaws(chunks) {
		if flaw == nil {
			b.chunks, positions = append(b.chunks, chunks[i]), append(positions, i)
		} else {
			bad = append(bad, i)
		}
	}
	if n := len(b.chunks); n > 0 {
		b.weights = randomWeights(n * c.shape.stripes())
		for _, i := range b.culprits(0, n, b.residue(0, n)) {
			bad = append(bad, positions[i])
		}
	}
	slices.Sort(bad)
	return bad, nil
}

// A batch is chunks with a fresh secret weight r_is for each stripe s of each
// chunk i. Stripes share their bases, so with one weight per chunk, two swapped
// stripes would pass.
type batch struct {
	shape   Shape
	points  []kzg.Point
	chunks  []Chunk
	weights fr.Vector
}

// culprits bisects a range of the chunks, whose residue is given. The weights stay
// the same, so the second half's residue is a subtraction. That is sound because
// the chunks were fixed first, and n chunks have fewer than 2n ranges to visit.
func (b batch) culprits(from, to int, residue kzg.Residue) []int {
	if residue.Holds() {
		return nil
	}
	if to-from == 1 {
		return []int{from}
	}
	middle := (from + to) / 2
	first := b.residue(from, middle)
	return append(b.culprits(from, middle, first), b.culprits(middle, to, residue.Minus(first))...)
}

// residue is zero if, over a range of the chunks,
//
//	commit(sum_is r_is * stripe s of chunk i) = sum_js (sum_i r_is * g_ij) * h_js
func (b batch) residue(from, to int) kzg.Residue {
	chunks, stripes, height := b.chunks[from:to], b.shape.stripes(), min(b.shape.Rows(), kzg.StripeRows)
	indices, weights := make([]int, len(chunks)), make([]fr.Vector, len(chunks))
	for i, chunk := range chunks {
		indices[i], weights[i] = chunk.Index, b.weights[(from+i)*stripes:][:stripes]
	}
	combined := combine(len(chunks)*stripes, height, func(n int, scratch fr.Vector) fr.Vector {
		i, s := n/stripes, n%stripes
		encoded := chunks[i].Entries[s*kzg.StripeRows*EntrySize:]
		term := scratch[:min(height, len(encoded)/EntrySize)]
		rs.ReadMultiples(term, encoded, &weights[i][s])
		return term
	})
	return kzg.Compare(combined, b.points, slices.Concat(rs.New(b.shape.Columns).ColumnWeights(indices, weights)...))
}

// randomWeights draws n secret weights of 128 bits.
func randomWeights(n int) fr.Vector {
	random := make([]byte, 16*n)
	_, _ = rand.Read(random) // never fails
	weights := make(fr.Vector, n)
	for i := range weights {
		var encoded [EntrySize]byte
		copy(encoded[16:], random[16*i:])
		weights[i].SetBytes(encoded[:])
	}
	return weights
}

// combine adds up n terms of at most the given height, on all cores. Each is
// made by term, in the scratch space that it is given.
func combine(n, height int, term func(i int, scratch fr.Vector) fr.Vector) fr.Vector {
	var mu sync.Mutex
	var sums []fr.Vector
	parallel.Workers(n, 1+8192/height, func() func(from, to int) {
		sum, scratch := make(fr.Vector, height), make(fr.Vector, height)
		mu.Lock()
		defer mu.Unlock()
		sums = append(sums, sum)
		return func(from, to int) {
			for i := from; i < to; i++ {
				t := term(i, scratch)
				covered := sum[:len(t)]
				covered.Add(covered, t)
			}
		}
	})
	total := sums[0]
	for _, sum := range sums[1:] {
		total.Add(total, sum)
	}
	return total
}
