package kzg

import (
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

func TestAuditAndCompareRefuseAWrongCommitment(t *testing.T) {
	stripe, weights := fr.Vector{fr.NewElement(5), fr.NewElement(7)}, fr.Vector{fr.One()}
	right, wrong := Commit([]fr.Vector{stripe}, nil), Commit([]fr.Vector{stripe[:1]}, nil)
	if !Audit(stripe, right, weights) || !Compare(stripe, right, weights).Holds() {
		t.Error("the stripe's own commitment is refused")
	}
	if Audit(stripe, wrong, weights) || Compare(stripe, wrong, weights).Holds() {
		t.Error("another commitment passes")
	}
}

func TestEveryRowOfAShortStripeOpens(t *testing.T) {
	for _, stripe := range []fr.Vector{{{}}, {fr.One()}, {fr.NewElement(5), {}, fr.NewElement(7)}} {
		commitment := Commit([]fr.Vector{stripe}, nil)[0]
		for row := range stripe {
			if proof := Open([]fr.Vector{stripe}, []int{row})[0]; !Verify(&commitment, &proof, row, &stripe[row]) {
				t.Errorf("row %d of %v does not open", row, stripe)
			}
		}
	}
}
