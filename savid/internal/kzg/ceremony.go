// Package kzg is the commitment scheme of EIP-4844, applied to stripes: up to
// 4096 values of a polynomial at the code's first points, the rest being zero.
//
// Start at [Commit]. The setup is that of Ethereum's KZG ceremony
// (https://ceremony.ethereum.org), the work of its more than 140,000
// contributors; it is sound if any one of them discarded their secret.
package kzg

import (
	_ "embed"
	"sync"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"

	"github.com/colonnade-da/colonnade/savid/internal/msm"
)

// StripeRows is the number of values that one commitment covers.
const StripeRows = 4096

// ceremony holds the Lagrange points in bit-reversed order and [tau]_2, all
// uncompressed, and then the unit proofs, compressed. Tests check them, so that no
// process has to at its start.
//
//go:generate go run ./gen
//go:embed ceremony.bin
var ceremony []byte

var lagrange = sync.OnceValue(func() []bls.G1Affine {
	points := make([]bls.G1Affine, StripeRows)
	for i := range points {
		raw := ceremony[i*bls.SizeOfG1AffineUncompressed:]
		points[i].X.SetBytes(raw[:fp.Bytes])
		points[i].Y.SetBytes(raw[fp.Bytes : 2*fp.Bytes])
	}
	return points
})

var fixedBases = sync.OnceValue(func() *msm.Fixed { return msm.New(lagrange()) })

const (
	tauOffset        = StripeRows * bls.SizeOfG1AffineUncompressed
	unitProofsOffset = tauOffset + bls.SizeOfG2AffineUncompressed
)

var tauG2 = sync.OnceValue(func() (tau bls.G2Affine) {
	mustDecode(tau.SetBytes(ceremony[tauOffset:]))
	return tau
})

// unitProof opens, at row, the stripe that is one there and zero elsewhere.
func unitProof(row int) (proof Point) {
	mustDecode(proof.SetBytes(ceremony[unitProofsOffset+row*PointSize:]))
	return proof
}

func mustDecode(_ int, err error) {
	if err != nil {
		panic("kzg: the embedded ceremony is damaged: " + err.Error())
	}
}
