package msm

import (
	"runtime"
	"slices"
	"sync"

	"github.com/consensys/gnark-crypto/ecc"
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
)

// An engine is a multiplier with its form of points hidden.
type engine interface {
	// multiply sets the sum of every segment, passing each to finished, possibly concurrently.
	multiply(segments []segment, finished func([]*segment))
}

// A multiplier owns the tables for one kernel and shares the work out.
type multiplier[P any] struct {
	bases        []bls12381.G1Affine
	newKernel    func() kernel[P]
	doublingCost int
	tables       [len(tiers)]table[P]
	workers      sync.Pool
}

func newMultiplier[P any](bases []bls12381.G1Affine, newKernel func() kernel[P], doublingCost int) *multiplier[P] {
	return &multiplier[P]{bases: bases, newKernel: newKernel, doublingCost: doublingCost}
}

// A job is segments that share their batches, so that short columns too fill them.
type job[P any] struct {
	segments []*segment
	window   window
	table    []P // nil leaves the job to gnark
}

// bucketsPerJob holds a job's partial sums to about a megabyte, for the cache's sake.
const bucketsPerJob = 8192

func (m *multiplier[P]) multiply(segments []segment, finished func([]*segment)) {
	jobs := m.plan(segments)
	inParallel(len(jobs), func(i int) {
		j := jobs[i]
		if j.table == nil || !m.multiplyByTable(j) {
			for _, s := range j.segments {
				m.multiplyByGnark(s)
			}
		}
		finished(j.segments)
	})
}

// plan builds the tables that are worth it, and returns jobs with the tallest tier first so that
// the cores finish together.
func (m *multiplier[P]) plan(segments []segment) (jobs []job[P]) {
	var byTier [len(tiers)][]*segment
	for i := range segments {
		s := &segments[i]
		byTier[s.tier] = append(byTier[s.tier], s)
	}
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

func (m *multiplier[P]) takeWorker() *worker[P] {
	w, ok := m.workers.Get().(*worker[P])
	if !ok {
		w = new(worker[P])
		w.kernel = m.newKernel()
	}
	return w
}

func (m *multiplier[P]) multiplyByTable(j job[P]) bool {
	w := m.takeWorker()
	defer m.workers.Put(w)
	return w.multiply(j.table, j.window, j.segments)
}

func (m *multiplier[P]) multiplyByGnark(s *segment) {
	if _, err := s.sum.MultiExp(m.bases[s.firstRow:s.endRow()], s.scalars, ecc.MultiExpConfig{}); err != nil {
		panic(err) // only for unequal lengths or a bad configuration
	}
}
