package msm

import (
	"runtime"
	"sync"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// tiers gives the window for columns up to each height. A column costs about
// height * digits + buckets additions. One table for each tier, not for each height, bounds the
// memory and costs the usual heights only a few percent.
var tiers = [...]struct {
	height int
	window window
}{
	{16, 6},
	{96, 8},
	{1024, 10},
	{maxBases, 14},
}

func tierOf(height int) int {
	tier := 0
	for height > tiers[tier].height {
		tier++
	}
	return tier
}

// A table holds 2^(cj) * base_i at i*digits + j, for as many bases as were worth it so far.
type table[P any] struct {
	mu      sync.Mutex
	entries []P // replaced when it grows, never changed
	rent    int // what the columns that found it too short have cost since it last grew
}

// rowStep keeps slowly rising heights from growing a table again and again.
const rowStep = 16

// tableFor returns the tier's entries, which may cover only some of the segments. The table grows
// once going without has cost as much as growing would, which is never worse than twice the best
// choice in hindsight.
func (m *multiplier[P]) tableFor(tier int, segments []*segment) []P {
	t, c := &m.tables[tier], tiers[tier].window
	t.mu.Lock()
	defer t.mu.Unlock()

	have := len(t.entries) / c.digits()
	want := have
	for _, s := range segments {
		if s.endRow() > have {
			want = max(want, s.endRow())
			t.rent += m.rent(len(s.scalars), c)
		}
	}
	if want > have && t.rent >= m.buildCost(want-have) {
		want = min((want+rowStep-1)/rowStep*rowStep, len(m.bases))
		t.entries, t.rent = m.extend(t.entries, c, want), 0
	}
	return t.entries
}

// extend returns a copy of entries that covers the given number of bases.
func (m *multiplier[P]) extend(entries []P, c window, rows int) []P {
	const fewestRows = 64 // below this a share's time goes to its inversions
	digits := c.digits()
	extended := make([]P, rows*digits)
	have := copy(extended, entries) / digits

	share := min(max(ceilDiv(rows-have, runtime.GOMAXPROCS(0)), fewestRows), batchSize)
	parallel.Ranges(rows-have, share, func(from, to int) {
		w := m.borrow()
		defer m.idle.Put(w)
		fillRows(w.kernel, extended[(have+from)*digits:], c, m.bases[have+from:have+to])
	})
	return extended
}

func fillRows[P any](k kernel[P], entries []P, c window, bases []bls12381.G1Affine) {
	digits := c.digits()
	points := make([]P, len(bases))
	for i := range bases {
		points[i] = k.fromAffine(&bases[i])
		entries[i*digits] = points[i]
	}
	for j := 1; j < digits; j++ {
		for range c {
			k.double(points)
		}
		for i := range points {
			entries[i*digits+j] = points[i]
		}
	}
}
