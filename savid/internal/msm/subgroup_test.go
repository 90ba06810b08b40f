package msm

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

// times is plain double-and-add: gnark's multiplication is right only within the subgroup.
func times(p *bls12381.G1Jac, n *big.Int) (product bls12381.G1Jac) {
	for bit := n.BitLen() - 1; bit >= 0; bit-- {
		if product.DoubleAssign(); n.Bit(bit) == 1 {
			product.AddAssign(p)
		}
	}
	return product
}

// outsiders returns a point of each prime order in the cofactor, alone and added to a member.
func outsiders(t *testing.T) (points []bls12381.G1Affine) {
	t.Helper()
	exponent := new(big.Int).SetUint64(seed + 1) // of the points of the cofactor
	for _, prime := range []int64{3, 11, 10177, 859267, 52437899} {
		var small bls12381.G1Jac
		for x := uint64(1); small.Z.IsZero(); x++ {
			torsion := bls12381.GeneratePointNotInG1(fp.NewElement(x))
			small = times(&torsion, new(big.Int).Div(exponent, big.NewInt(prime)))
		}
		var alone, shifted bls12381.G1Affine
		shifted.Add(alone.FromJacobian(&small), &testBases()[0])
		if whole := times(&small, big.NewInt(prime)); !whole.Z.IsZero() || alone.IsInSubGroup() || shifted.IsInSubGroup() {
			t.Fatalf("found no point of order %d", prime)
		}
		points = append(points, alone, shifted)
	}
	return points
}

var subgroupSizes = []int{1, fewestBatched - 1, fewestBatched, trials, trials + 1, 500}

func TestMembersAreInTheSubgroup(t *testing.T) {
	member := testBases()[0]
	mixed := []bls12381.G1Affine{member, {}, *new(bls12381.G1Affine).Neg(&member)}
	eachPath(t, func(t *testing.T, p path) {
		for _, n := range append([]int{0}, subgroupSizes...) {
			for name, points := range map[string][]bls12381.G1Affine{
				"distinct": testBases()[:n], "equal": repeated(member, n),
				"identities": make([]bls12381.G1Affine, n), "cancelling": slices.Repeat(mixed, n),
			} {
				if !p.inSubgroup(points) {
					t.Errorf("%d %s points are refused", len(points), name)
				}
			}
		}
	})
}

func TestOutsidersAreFound(t *testing.T) {
	outside := outsiders(t)
	eachPath(t, func(t *testing.T, p path) {
		random := rand.New(seeded(40))
		for _, n := range subgroupSizes {
			for which, outsider := range outside {
				points := slices.Clone(testBases()[:n])
				points[random.IntN(n)] = outsider
				if p.inSubgroup(points) {
					t.Errorf("outsider %d passes among %d points", which, n)
				}
				if p.inSubgroup(append(points, *outsider.Neg(&outsider))) {
					t.Errorf("outsider %d passes with its opposite among %d points", which, n)
				}
			}
		}
		if p.inSubgroup(append(slices.Repeat(testBases(), largestShare/maxBases), outside[1])) {
			t.Error("an outsider passes in the second share")
		}
	})
}

// The bound on errors holds only if every coin decides one point's part in one trial.
func TestSubsetSums(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) { inspect(newFixed(nil, p)).checkSubsetSums(t) })
}

func (m *multiplier[P]) checkSubsetSums(t *testing.T) {
	t.Helper()
	points, w := testBases()[:300], m.borrow()
	coins := make([]byte, len(points)*trials/8)
	_, _ = seeded(41).Read(coins)
	sums := w.subsetSums(converted(w.kernel, points), coins)
	if len(sums) != trials {
		t.Fatalf("%d sums, want %d", len(sums), trials)
	}
	for trial := range sums {
		var want bls12381.G1Jac
		for i := range points {
			if coins[(i*trials+trial)/8]>>(trial%8)&1 == 1 {
				want.AddMixed(&points[i])
			}
		}
		if w.kernel.toAffine(&sums[trial]) != *new(bls12381.G1Affine).FromJacobian(&want) {
			t.Errorf("trial %d has the wrong sum", trial)
		}
	}
}
