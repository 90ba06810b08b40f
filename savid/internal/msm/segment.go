package msm

import (
	"sync/atomic"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// A segment is a run of rows of one column, and not empty.
type segment struct {
	column   int
	tier     int
	firstRow int
	scalars  fr.Vector
	sum      bls12381.G1Jac
}

func (s *segment) endRow() int { return s.firstRow + len(s.scalars) }

// at returns the scalar in a row of the column, or zero if that row is outside the segment.
func (s *segment) at(row int) (scalar fr.Element) {
	if row >= s.firstRow && row < s.endRow() {
		scalar = s.scalars[row-s.firstRow]
	}
	return scalar
}

// fewestSegmentRows keeps a segment's buckets from costing more than its digits.
const fewestSegmentRows = 512

// cut drops the columns' trailing zeros and returns the rest as segments: one for each column,
// or more where cores would otherwise idle. It also counts the segments of each column.
func cut(columns []fr.Vector, cores int) (segments []segment, counts []atomic.Int32) {
	heights, total := make([]int, len(columns)), 0
	for i, column := range columns {
		height := len(column)
		for height > 0 && column[height-1].IsZero() {
			height--
		}
		heights[i] = height
		total += height
	}

	longest := max(ceilDiv(total, cores), fewestSegmentRows)
	segments, counts = make([]segment, 0, len(columns)), make([]atomic.Int32, len(columns))
	for i, height := range heights {
		parts := ceilDiv(height, longest)
		counts[i].Store(int32(parts))
		for part := range parts {
			first, end := height*part/parts, height*(part+1)/parts
			segments = append(segments, segment{
				column: i, tier: tierOf(height), firstRow: first, scalars: columns[i][first:end],
			})
		}
	}
	return segments, counts
}
