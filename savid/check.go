package savid

import (
	"crypto/rand"
	"fmt"
	"slices"
	"sync"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/kzg"
	"github.com/colonnade-da/colonnade/internal/parallel"
	"github.com/colonnade-da/colonnade/internal/rs"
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
	var candidates []int
	for i, flaw := range c.shape.flaws(chunks) {
		if flaw == nil {
			candidates = append(candidates, i)
		} else {
			bad = append(bad, i)
		}
	}
	// Bisect. When a batch fails and its first half passes, the second is known to fail.
	var search func(batch []int, failed bool) (passed bool)
	search = func(batch []int, failed bool) bool {
		if !failed && c.batchHolds(points, chunks, batch) {
			return true
		}
		if len(batch) == 1 {
			bad = append(bad, batch[0])
		} else {
			search(batch[len(batch)/2:], search(batch[:len(batch)/2], false))
		}
		return false
	}
	if len(candidates) > 0 {
		search(candidates, false)
	}
	slices.Sort(bad)
	return bad, nil
}

// batchHolds checks, for fresh secret weights r_is, that
//
//	commit(sum_is r_is * stripe s of chunk i) = sum_js (sum_i r_is * g_ij) * h_js
//
// Stripes share their bases, so each needs a weight of its own: with one weight
// per chunk, two swapped stripes would pass.
func (c *Commitments) batchHolds(points []kzg.Point, chunks []Chunk, batch []int) bool {
	stripes, height := c.shape.stripes(), min(c.shape.Rows(), kzg.StripeRows)
	flat := randomWeights(len(batch) * stripes)
	indices, weights := make([]int, len(batch)), make([]fr.Vector, len(batch))
	for i, position := range batch {
		indices[i], weights[i] = chunks[position].Index, flat[i*stripes:(i+1)*stripes]
	}
	combined := combine(len(flat), height, func(i int, sum *weightedSum) {
		encoded := chunks[batch[i/stripes]].Entries[i%stripes*kzg.StripeRows*EntrySize:]
		stripe := sum.scratch[:min(height, len(encoded)/EntrySize)]
		decodeEntries(stripe, encoded)
		sum.add(stripe, &flat[i])
	})
	return kzg.Matches(combined, points, slices.Concat(rs.New(c.shape.Columns).ColumnWeights(indices, weights)...))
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

type weightedSum struct{ total, scratch fr.Vector }

func (s *weightedSum) add(stripe fr.Vector, weight *fr.Element) {
	term, total := s.scratch[:len(stripe)], s.total[:len(stripe)]
	term.ScalarMul(stripe, weight)
	total.Add(total, term)
}

// combine adds up n weighted stripes of at most the given height, on all cores.
func combine(n, height int, addTerm func(i int, sum *weightedSum)) fr.Vector {
	var mu sync.Mutex
	var sums []*weightedSum
	parallel.Workers(n, 1+8192/height, func() func(from, to int) {
		sum := &weightedSum{make(fr.Vector, height), make(fr.Vector, height)}
		mu.Lock()
		defer mu.Unlock()
		sums = append(sums, sum)
		return func(from, to int) {
			for i := from; i < to; i++ {
				addTerm(i, sum)
			}
		}
	})
	total := sums[0].total
	for _, sum := range sums[1:] {
		total.Add(total, sum.total)
	}
	return total
}
