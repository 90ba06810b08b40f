package msm

import (
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

func TestSquareRoots(t *testing.T) {
	elements := []fp.Element{{}, fp.One(), {1}, {1<<52 - 1}, {5: 1 << 60}}
	for i := range elements {
		elements = append(elements, *new(fp.Element).Neg(&elements[i]))
	}
	for _, base := range testBases()[:200] {
		elements = append(elements, base.X)
	}
	eachPath(t, func(t *testing.T, p path) {
		for _, n := range []int{0, 1, 2, 8, 9, 32, 33, len(elements)} {
			roots := make([]fp.Element, n)
			p.squareRoots(roots, elements[:n])
			for i, root := range roots {
				if found, exists := *root.Square(&root) == elements[i], elements[i].Legendre() >= 0; found != exists {
					t.Errorf("element %d of %d: found a root: %v, has one: %v", i, n, found, exists)
				}
			}
		}
	})
}
