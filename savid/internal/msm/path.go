package msm

import (
	"sync"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// A path is one way to do the arithmetic.
type path struct {
	name        string
	squareRoots func(roots, squares []fp.Element)
	pointArithmetic
}

// pointArithmetic is a crew with its form of points hidden.
type pointArithmetic interface {
	newEngine(bases []bls12381.G1Affine) engine
	sum(points []bls12381.G1Affine, scalars fr.Vector) bls12381.G1Jac
	inSubgroup(points []bls12381.G1Affine) bool
}

// A crew lends out the workers of one kernel.
type crew[P any] struct {
	newKernel func() kernel[P]
	speedup   int // roughly how many additions the kernel does while the portable one does one
	idle      sync.Pool

	idleSweeps sync.Pool
}

func (c *crew[P]) borrow() *worker[P] {
	w, ok := c.idle.Get().(*worker[P])
	if !ok {
		w = new(worker[P])
		w.kernel = c.newKernel()
	}
	return w
}
