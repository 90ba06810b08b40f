package msm

import (
	"runtime"
	"slices"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// A sweep multiplies many short columns by the same bases, with no buckets and no stored table.
//
// It goes down the rows, a band at a time. For each base B of the band it tabulates B, 2B, 3B and
// so on, up to the largest magnitude of a digit. All the columns share that work. Each column keeps
// a sum for each position j of a digit, and a scalar's digits d_j cost one lookup each:
//
//	S_j = sum over the rows i of d_ij * B_i          the result is the sum of 2^(cj) * S_j
type sweep[P any] struct {
	*crew[P]

	window   window
	segments []*segment

	multiples []P // m * B at row*window.buckets() + m - 1, for the rows of the current band
	sums      runningSums[P]
}

const (
	// mostSwept is the most columns in one sweep, which bounds the memory of their sums.
	mostSwept = 4096
	// bandPoints is the most multiples in a band. They should fit the last-level cache.
	bandPoints = 1 << 15

	// The multiples of a wider window would outgrow the cache.
	narrowestSweep, widestSweep window = 6, 13
)

// sweep sets the sums of at most mostSwept segments. It passes each segment to finished once it has
// done that segment's share of the work, so that progress is steady.
func (m *multiplier[P]) sweep(segments []*segment, c window, finished func([]*segment)) {
	s, ok := m.idleSweeps.Get().(*sweep[P])
	if !ok {
		s = &sweep[P]{crew: m.crew}
	}
	s.window, s.segments = c, segments
	s.sums.reset(len(segments) * c.digits())

	height, reported := tallest(segments), 0
	rows := max(bandPoints/c.buckets(), runtime.GOMAXPROCS(0))
	for first := 0; first < height; first += rows {
		end := min(first+rows, height)
		s.tabulate(m.bases[first:end])
		s.addBand(first, end)
		due := len(segments) * end / (height + 1)
		finished(segments[reported:due])
		reported = due
	}
	s.combine(&m.bases[0])
	finished(segments[reported:])

	s.segments = nil
	m.idleSweeps.Put(s)
}

func tallest(segments []*segment) (height int) {
	for _, s := range segments {
		height = max(height, s.endRow())
	}
	return height
}

// share cuts [0, n) into even runs of at most longest, as many for each core, and gives each run a worker.
func (c *crew[P]) share(n, longest int, work func(w *worker[P], from, to int)) {
	cores := runtime.GOMAXPROCS(0)
	parallel.Ranges(n, ceilDiv(n, ceilDiv(n, longest*cores)*cores), func(from, to int) {
		w := c.borrow()
		defer c.idle.Put(w)
		work(w, from, to)
	})
}

func (s *sweep[P]) tabulate(bases []bls12381.G1Affine) {
	width := s.window.buckets()
	s.multiples = slices.Grow(s.multiples[:0], len(bases)*width)[:len(bases)*width]
	s.share(len(bases), batchSize, func(w *worker[P], from, to int) {
		w.fillMultiples(s.multiples[from*width:to*width], bases[from:to])
	})
}

// fillMultiples gives each base an equal part of multiples, and fills it with B, 2B, 3B and so on.
func (w *worker[P]) fillMultiples(multiples []P, bases []bls12381.G1Affine) {
	width := len(multiples) / len(bases)
	w.points = w.points[:0]
	for i := range bases {
		multiples[i*width] = w.kernel.fromAffine(&bases[i])
		w.points = append(w.points, multiples[i*width])
	}
	w.kernel.double(w.points)
	for i := range bases {
		multiples[i*width+1] = w.points[i]
	}
	// The highest multiple so far is added to each lower one. No two of them are equal or opposite,
	// since a base's order is a large prime.
	for known := 2; known < width; known = 2*known - 1 {
		n := 0
		flush := func() {
			w.kernel.add(multiples, multiples, w.pairs[:n], w.places[:n])
			n = 0
		}
		for first := 0; first < len(multiples); first += width {
			for i := first; i < first+min(known-1, width-known); i++ {
				if n == batchSize {
					flush()
				}
				w.pairs[n], w.places[n] = pair{arenaRef(first + known - 1), arenaRef(i)}, arenaRef(i+known)
				n++
			}
		}
		flush()
	}
}

// addBand adds the digits of the band's rows. A worker takes as many columns as fill a batch with
// one row, so that their sums stay in its cache.
func (s *sweep[P]) addBand(firstRow, endRow int) {
	c, digits := s.window, s.window.digits()
	s.share(len(s.segments), batchSize/digits, func(w *worker[P], from, to int) {
		for row := firstRow; row < endRow; row++ {
			w.scalars = w.scalars[:0]
			for _, segment := range s.segments[from:to] {
				w.scalars = append(w.scalars, segment.at(row))
			}
			// What would be a term's bucket is here the multiple to look up, and its entry is the sum.
			terms := w.recode(c, w.scalars, &layout{
				firstEntry: from * digits, entriesPerScalar: digits, entriesPerDigit: 1,
				firstGroup: (row - firstRow) * c.buckets(),
			})
			s.sums.add(w, s.multiples, terms)
		}
	})
}

// combine sets each segment's sum by Horner's rule, for many segments at once. filler is any point
// of the subgroup: it stands where there is no total yet, so that all can be doubled alike.
func (s *sweep[P]) combine(filler *bls12381.G1Affine) {
	digits := s.window.digits()
	s.share(len(s.segments), batchSize, func(w *worker[P], from, to int) {
		totals, started := &w.totals, false
		totals.reset(to - from)
		for i, point := 0, w.kernel.fromAffine(filler); i < to-from; i++ {
			totals.points[i] = point
		}
		for j := digits - 1; j >= 0; j-- {
			for i := 0; started && i < int(s.window); i++ {
				w.kernel.double(totals.points)
			}
			w.terms = w.terms[:0]
			for i := range to - from {
				if sum := s.sums.held[(from+i)*digits+j]; sum != 0 {
					w.terms = append(w.terms, term{uint32(sum.index()), tableRef(i) | sum&negated})
					started = true
				}
			}
			totals.add(w, s.sums.points, w.terms)
		}
		for i, total := range totals.held {
			if total != 0 {
				p := signedPoint(w.kernel, nil, totals.points, total)
				s.segments[from+i].sum.FromAffine(&p)
			}
		}
	})
}
