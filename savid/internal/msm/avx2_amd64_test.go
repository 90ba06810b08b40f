//go:build !purego

package msm

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

// These tests write limbs directly, at the bounds that asm/avx2/bounds.go states. No conversion
// from a field element would reach most of them.

const narrowLimb = 1 << (limbBits - 1)

// narrowValue is 1.01p.
var narrowValue = new(big.Int).Div(new(big.Int).Mul(fp.Modulus(), big.NewInt(101)), big.NewInt(100))

func (l *avx2Limbs) integer() *big.Int {
	v := new(big.Int)
	for _, limb := range slices.Backward(l[:limbCount]) {
		v.Lsh(v, limbBits).Add(v, big.NewInt(int64(limb)))
	}
	return v
}

var inverseAVX2Radix = new(big.Int).ModInverse(new(big.Int).Lsh(big.NewInt(1), limbCount*limbBits), fp.Modulus())

// meaning is element, by other means.
func (l *avx2Limbs) meaning() (e fp.Element) {
	v := l.integer()
	return *e.SetBigInt(v.Mul(v, inverseAVX2Radix))
}

func (l *avx2Limbs) isNarrow() bool {
	return l.integer().CmpAbs(narrowValue) <= 0 &&
		slices.Max(l[:limbCount]) <= narrowLimb && slices.Min(l[:limbCount]) >= -narrowLimb
}

// extremeLimbs returns a narrow value whose limbs are all at their limits. Its top limb may
// instead be where the estimate of a quotient changes.
func extremeLimbs(random *rand.Rand) (l avx2Limbs) {
	signs := []uint32{0, 1<<32 - 1, 0x5555, 0xaaaa, random.Uint32(), random.Uint32()}[random.IntN(6)]
	const topOfModulus = modulus5 >> 40
	for i := range l {
		l[i] = narrowLimb - random.Int32N(2)
	}
	l[limbCount-1] = []int32{topOfModulus*101/100 - 2, topOfModulus, topOfModulus / 2, topOfModulus / 4, 0}[random.IntN(5)] + random.Int32N(3) - 1
	for i := range l {
		l[i] *= 1 - 2*int32(signs>>i&1)
	}
	return l
}

func checkAVX2ProductsAtTheBounds(t *testing.T) {
	random := rand.New(seeded(40))
	for range 2000 {
		var wide, narrow, product avx2Vector
		var a, b [avx2Lanes]avx2Limbs
		for lane := range avx2Lanes {
			a[lane], b[lane] = extremeLimbs(random), extremeLimbs(random)
			for i := range wide {
				a[lane][i] *= 2
				wide[i][lane], narrow[i][lane] = int64(a[lane][i]), int64(b[lane][i])
			}
		}
		square := narrow
		avx2Mul(&product, &wide, &narrow, 1)
		avx2Square(&square, 1)
		for lane := range avx2Lanes {
			x, y := a[lane].meaning(), b[lane].meaning()
			for v, want := range map[*avx2Vector]fp.Element{&product: *x.Mul(&x, &y), &square: *y.Square(&y)} {
				var got avx2Limbs
				for i := range v {
					got[i] = int32(v[i][lane])
				}
				if got.meaning() != want || !got.isNarrow() {
					t.Fatalf("a product of %v and %v is %v", a[lane], b[lane], got)
				}
			}
		}
	}
}

func checkAVX2PointsAtTheBounds(t *testing.T) {
	const n = batchSize
	random, k := rand.New(seeded(41)), newAVX2Kernel()
	table, plain := make([]avx2Point, 2*n), make([]bls12381.G1Affine, 2*n)
	for i := range table {
		table[i] = avx2Point{extremeLimbs(random), extremeLimbs(random)}
		plain[i] = bls12381.G1Affine{X: table[i].x.meaning(), Y: table[i].y.meaning()}
		if !table[i].x.isNarrow() || k.toAffine(&table[i]) != plain[i] {
			t.Fatalf("%v is out of bounds, or wrongly converted", table[i])
		}
	}
	check := func(work string, got *avx2Point, want bls12381.G1Affine) {
		t.Helper()
		if (bls12381.G1Affine{X: got.x.meaning(), Y: got.y.meaning()}) != want || !got.x.isNarrow() || !got.y.isNarrow() {
			t.Fatalf("%s gave %v", work, *got)
		}
	}
	pairs, sums, arena := make([]pair, n), make([]ref, n), make([]avx2Point, n)
	for i := range pairs {
		pairs[i], sums[i] = pair{tableRef(i) | ref(i)&negated, tableRef(n+i) | ref(i/2)&negated}, arenaRef(i)
	}
	if !k.add(table, arena, pairs, sums) {
		t.Fatal("refused distinct points")
	}
	k.double(table[:n])
	for i := range n {
		check("adding", &arena[i], chord(plain, pairs[i]))
		check("doubling", &table[i], tangent(plain[i]))
	}
}

// One field element has two or three forms. A pair must be refused whichever its points have.
func checkAVX2RefusesEqualPointsInOtherForms(t *testing.T) {
	k := newAVX2Kernel()
	for _, x := range []fp.Element{{}, {1}, testBases()[0].X} {
		table := repeated(k.fromAffine(&bls12381.G1Affine{X: x, Y: fp.One()}), 2)
		// Less p, with the limbs carried again.
		v := table[1].x.integer()
		v.Sub(v, fp.Modulus())
		for i := range limbCount {
			v.Add(v, big.NewInt(narrowLimb))
			table[1].x[i] = int32(new(big.Int).And(v, big.NewInt(limbMask)).Int64()) - narrowLimb
			v.Rsh(v, limbBits)
		}
		for _, p := range []pair{{tableRef(0), tableRef(1)}, {tableRef(1), tableRef(0)}} {
			if k.add(table, make([]avx2Point, 1), []pair{p}, []ref{arenaRef(0)}) {
				t.Errorf("accepted two forms of %v", x)
			}
		}
	}
}
