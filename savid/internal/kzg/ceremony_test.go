package kzg

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/consensys/gnark-crypto/ecc"
	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/savid/internal/rs"
)

func TestCeremonyPointsAreInTheSubgroup(t *testing.T) {
	for i, point := range lagrange() {
		if point.IsInfinity() || !point.IsInSubGroup() {
			t.Fatalf("point %d is not a generator of G1", i)
		}
	}
}

// An opening of a dense polynomial verifies only if all the points are the
// Lagrange basis at the tau that the G2 point holds.
func TestCeremonyIsOneLagrangeBasis(t *testing.T) {
	stripe := make(fr.Vector, StripeRows)
	stripe[0].SetUint64(0xc010_44ade)
	for i := 1; i < len(stripe); i++ {
		stripe[i].Square(&stripe[i-1]).Add(&stripe[i], &stripe[0])
	}
	commitment := Commit([]fr.Vector{stripe}, nil)[0]
	for _, row := range []int{0, 1, 2049, StripeRows - 1} {
		proof := Open([]fr.Vector{stripe}, []int{row})[0]
		if !Verify(&commitment, &proof, row, &stripe[row]) {
			t.Errorf("the opening of row %d fails", row)
		}
		if Verify(&commitment, &proof, row, &stripe[(row+1)%StripeRows]) {
			t.Errorf("row %d opens to another value", row)
		}
	}
}

// The equations of Verify for all rows, added up with random weights r:
//
//	e(sum r * (lagrange - [1]_1 + z * proof), [1]_2) = e(sum r * proof, [tau]_2)
func TestUnitProofsVerify(t *testing.T) {
	proofs, err := DecodePoints(ceremony[unitProofsOffset:])
	if err != nil || len(proofs) != StripeRows {
		t.Fatalf("decoded %d unit proofs: %v", len(proofs), err)
	}
	random := rand.New(rand.NewPCG(1, 0))
	weights, timesZ := make(fr.Vector, StripeRows), make(fr.Vector, StripeRows)
	for i := range weights {
		weights[i].SetUint64(random.Uint64())
	}
	timesZ.Mul(weights, rs.Points(StripeRows)[:StripeRows])
	total := weights.Sum()
	sum := func(points []Point, scalars fr.Vector) (p Point) {
		if _, err := p.MultiExp(points, scalars, ecc.MultiExpConfig{}); err != nil {
			t.Fatal(err)
		}
		return p
	}
	g1, g2 := generators()
	left := sum(slices.Concat(lagrange(), proofs, []Point{g1}), slices.Concat(weights, timesZ, fr.Vector{*total.Neg(&total)}))
	right := sum(proofs, weights)
	if ok, err := bls.PairingCheck([]Point{left, *right.Neg(&right)}, []bls.G2Affine{g2, tauG2()}); !ok {
		t.Errorf("some unit proof is wrong (error: %v)", err)
	}
}
