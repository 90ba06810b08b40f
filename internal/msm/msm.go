// Package msm multiplies many columns of scalars by one fixed list of BLS12-381 G1 points.
package msm

import (
	"github.com/consensys/gnark-crypto/ecc"
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// Fixed multiplies by a fixed list of bases.
type Fixed struct {
	bases []bls12381.G1Affine
}

// New prepares to multiply by bases. It does no work until first needed.
func New(bases []bls12381.G1Affine) *Fixed {
	return &Fixed{bases: bases}
}

// Sums returns, for each column c, the sum over i of c[i]*bases[i].
func (f *Fixed) Sums(columns []fr.Vector, done func(n int)) []bls12381.G1Affine {
	sums := make([]bls12381.G1Affine, len(columns))
	for i, c := range columns {
		if _, err := sums[i].MultiExp(f.bases[:len(c)], c, ecc.MultiExpConfig{}); err != nil {
			panic(err)
		}
		if done != nil {
			done(1)
		}
	}
	return sums
}

// Kernel names the path in use: "avx512-ifma" or "portable".
func Kernel() string { return "portable" }
