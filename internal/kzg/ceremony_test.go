package kzg

import (
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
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
