package msm

import (
	"runtime"
	"slices"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// An engine is a multiplier with its form of points hidden.
type engine interface {
	// multiply sets the sum of every segment, passing each to finished, possibly concurrently.
	multiply(segments []segment, finished func([]*segment))
}

// A multiplier owns the tables for one kernel and shares the work out.
type multiplier[P any] struct {
	*crew[P]

	bases  []bls12381.G1Affine
	tables [len(tiers)]table[P]
}

func (c *crew[P]) newEngine(bases []bls12381.G1Affine) engine {
	return &multiplier[P]{crew: c, bases: bases}
}

// A job is segments that share their batches, so that short columns too fill them.
type job[P any] struct {
	segments []*segment
	window   window
	table    []P // nil if none covers the job, which then has one segment
}

// bucketsPerJob holds a job's partial sums to about a megabyte, for the cache's sake.
const bucketsPerJob = 8192

func (m *multiplier[P]) multiply(segments []segment, finished func([]*segment)) {
	var byTier [len(tiers)][]*segment
	for i := range segments {
		s := &segments[i]
		byTier[s.tier] = append(byTier[s.tier], s)
	}
	for tier := range byTier {
		byTier[tier] = m.sweepWhereCheaper(byTier[tier], tiers[tier].window, finished)
	}
	jobs := m.plan(byTier)
	parallel.Ranges(len(jobs), 1, func(i, _ int) {
		w, j := m.borrow(), jobs[i]
		if s := j.segments[0]; j.table == nil {
			s.sum = w.sum(m.bases[s.firstRow:s.endRow()], s.scalars)
		} else {
			w.multiply(j)
		}
		m.idle.Put(w)
		finished(j.segments)
	})
}

// sweepWhereCheaper sweeps the segments that buckets of window c would take longer for, and returns the others.
func (m *multiplier[P]) sweepWhereCheaper(segments []*segment, c window, finished func([]*segment)) (left []*segment) {
	groups := ceilDiv(len(segments), mostSwept)
	for i := range groups {
		group := segments[len(segments)*i/groups : len(segments)*(i+1)/groups]
		if best, cost := m.bestSweep(group); cost < m.bucketCost(group, c) {
			m.sweep(group, best, finished)
		} else {
			left = append(left, group...)
		}
	}
	return left
}

// plan builds the tables that are worth it, and returns jobs with the tallest tier first so that
// the cores finish together.
func (m *multiplier[P]) plan(byTier [len(tiers)][]*segment) (jobs []job[P]) {
	for tier, members := range slices.Backward(byTier[:]) {
		if len(members) == 0 {
			continue
		}
		table, c := m.tableFor(tier, members), tiers[tier].window
		var covered []*segment
		for _, s := range members {
			if s.endRow()*c.digits() <= len(table) {
				covered = append(covered, s)
			} else {
				jobs = append(jobs, job[P]{segments: []*segment{s}})
			}
		}
		size := max(1, min(bucketsPerJob/c.buckets(), ceilDiv(len(covered), runtime.GOMAXPROCS(0))))
		for group := range slices.Chunk(covered, size) {
			jobs = append(jobs, job[P]{group, c, table})
		}
	}
	return jobs
}

// multiply sets the sum of each of the job's segments. The table holds 2^(cj) * base_i, so all
// the digits of a segment share one set of buckets.
func (w *worker[P]) multiply(j job[P]) {
	c := j.window
	bitSums := w.bitSums(j.table, c, len(j.segments), func() {
		for i, s := range j.segments {
			w.addDigits(c, s.scalars, layout{
				firstEntry: s.firstRow * c.digits(), entriesPerScalar: c.digits(), entriesPerDigit: 1,
				firstGroup: i * c.buckets(),
			})
		}
	})
	for i, s := range j.segments {
		s.sum = w.horner(bitSums[i*int(c):][:c])
	}
}
