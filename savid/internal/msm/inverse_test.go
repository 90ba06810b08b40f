package msm

import (
	"math/big"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

// The words of these elements have long runs of equal bits, or lie near 0, p/2 or p. They give the
// largest transitions, and the most and the fewest steps.
func extremeWords() (elements []fp.Element) {
	p := fp.Modulus()
	for bit := range uint(fp.Bits) {
		for _, base := range []*big.Int{new(big.Int).Lsh(big.NewInt(1), bit), new(big.Int).Rsh(p, bit+1)} {
			for offset := int64(-1); offset <= 1; offset++ {
				var e fp.Element
				e.SetBigInt(new(big.Int).Add(base, big.NewInt(offset)))
				words := fp.Element(e.Bits())
				elements = append(elements, words, *new(fp.Element).Neg(&words))
			}
		}
	}
	return elements
}

func TestInversion(t *testing.T) {
	elements := extremeWords()
	for _, base := range testBases() {
		elements = append(elements, base.X, base.Y)
	}
	for _, x := range elements {
		var want fp.Element
		want.Inverse(&x)
		if invert(&x) != want || invert(&want) != x {
			t.Fatalf("wrong inverse of the words %x", [fp.Limbs]uint64(x))
		}
	}
}

func BenchmarkInversion(b *testing.B) {
	for name, work := range map[string]func(x *fp.Element){
		"gnark": func(x *fp.Element) { x.Inverse(x) },
		"ours":  func(x *fp.Element) { *x = invert(x) },
	} {
		b.Run(name, func(b *testing.B) {
			for x, step := testBases()[0].X, testBases()[0].Y; b.Loop(); x.Add(&x, &step) {
				work(&x)
			}
		})
	}
}
