package msm

import (
	"math/rand/v2"
	"testing"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// Few distinct points make every batch meet equal ones, opposite ones and the identity.
func TestSumOfRepeatingPoints(t *testing.T) {
	random := rand.New(seeded(30))
	few := []bls12381.G1Affine{{}, testBases()[0], testBases()[1], {}, {}, {}}
	few[3].Neg(&few[1])
	few[4].Double(&few[1])
	few[5].Add(&few[1], &few[2])
	for _, n := range []int{0, 1, 2, 3, 9, 60, 700, largestShare + 1} {
		points, scalars := make([]bls12381.G1Affine, n), randomColumn(seeded(31), n, fr.Bytes)
		totals := make(fr.Vector, len(few))
		for i := range points {
			if random.IntN(8) == 0 {
				scalars[i].SetZero()
			}
			which := random.IntN(len(few))
			points[i] = few[which]
			totals[which].Add(&totals[which], &scalars[i])
		}
		want := gnarkSums(t, few, []fr.Vector{totals})[0]
		eachPath(t, func(t *testing.T, p path) {
			if got := p.sum(points, scalars); *new(bls12381.G1Affine).FromJacobian(&got) != want {
				t.Errorf("the sum of %d points differs from gnark's", n)
			}
		})
	}
}

func TestSumThatCancels(t *testing.T) {
	const n = 300
	points, scalars := make([]bls12381.G1Affine, 2*n), randomColumn(seeded(32), n, fr.Bytes)
	for i, base := range testBases()[:n] {
		points[i] = base
		points[n+i].Neg(&base)
	}
	eachPath(t, func(t *testing.T, p path) {
		if got := p.sum(points, append(scalars, scalars...)); !got.Z.IsZero() {
			t.Error("the sum is not the identity")
		}
	})
}
