package msm

import (
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// SquareRoots returns a square root of each element that has one. For any other it returns
// something else, so the caller finds out by squaring.
func SquareRoots(squares []fp.Element) []fp.Element {
	roots, p := make([]fp.Element, len(squares)), chosenPath()
	parallel.Ranges(len(squares), 128, func(from, to int) { p.squareRoots(roots[from:to], squares[from:to]) })
	return roots
}

func portableSquareRoots(roots, squares []fp.Element) {
	for i := range squares {
		roots[i].Sqrt(&squares[i])
	}
}
