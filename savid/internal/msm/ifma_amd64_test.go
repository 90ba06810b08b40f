//go:build !purego

package msm

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

func (v *ifmaVector) integer(lane int) *big.Int {
	z := new(big.Int)
	for _, limbs := range slices.Backward(v[:]) {
		z.Lsh(z, 52).Add(z, new(big.Int).SetUint64(limbs[lane]&ifmaLimbMask))
	}
	return z
}

// No factor in the kernel exceeds 5.01p. These reach 9p, with limbs that are full or empty.
func checkIFMAProductsAtTheBounds(t *testing.T) {
	random, p := rand.New(seeded(42)), fp.Modulus()
	inverseRadix := new(big.Int).ModInverse(new(big.Int).Lsh(big.NewInt(1), 416), p)
	limit := new(big.Int).Add(p, new(big.Int).Div(p, big.NewInt(1000)))
	extreme := func() (v ifmaVector) {
		for lane := range ifmaLanes {
			for i := range v {
				v[i][lane] = []uint64{0, 1, ifmaLimbMask - 1, ifmaLimbMask, ifmaLimbMask, ifmaLimbMask}[random.IntN(6)]
			}
			v[ifmaLimbCount-1][lane] &= 1<<20 - 1
		}
		return v
	}
	for range 1000 {
		a, b, product := extreme(), extreme(), ifmaVector{}
		square := a
		ifmaMul(&product, &a, &b, 1)
		ifmaSquare(&square, 1)
		for lane := range ifmaLanes {
			for result, factor := range map[*ifmaVector]*ifmaVector{&product: &b, &square: &a} {
				got, want := result.integer(lane), a.integer(lane)
				want.Mul(want, factor.integer(lane)).Mul(want, inverseRadix).Mod(want, p)
				if got.Cmp(limit) > 0 || new(big.Int).Mod(got, p).Cmp(want) != 0 {
					t.Fatalf("%x times %x is %x", a.integer(lane), factor.integer(lane), got)
				}
			}
		}
	}
}
