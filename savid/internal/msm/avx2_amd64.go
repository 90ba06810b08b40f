//go:build !purego

package msm

import (
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

var avx2Path = path{
	name:            avx2Name,
	squareRoots:     newRootFinder(&avx2Field).squareRoots,
	pointArithmetic: &crew[avx2Point]{newKernel: newAVX2Kernel, speedup: 2},
}

const avx2Lanes = 4

// avx2Limbs holds a field element x as an integer within ±1.01p that is congruent to x * 2^390.
// Its 13 limbs of 30 bits are signed and within ±2^29, lowest first. The rest pads it to a cache
// line, and means nothing. asm/avx2/bounds.go shows that the assembly keeps to these bounds.
type avx2Limbs [16]int32

type avx2Point struct{ x, y avx2Limbs }

// An avx2Vector holds one field element for each lane, limb by limb, in the low halves of words.
type avx2Vector [limbCount][avx2Lanes]int64

// An avx2Slot holds the first points of a step, and the numerators and denominators of its slopes,
// with two limbs in each word.
type avx2Slot [4][(limbCount + 1) / 2][avx2Lanes]uint64

// avx2BeginChords is the first pass for adding pairs: it multiplies product by the denominators of
// their slopes.
//
//go:noescape
func avx2BeginChords(slots *avx2Slot, product *avx2Vector, addresses *[2]uintptr, pairs *pair, steps int)

// avx2BeginTangents is the first pass for doubling the first point of each pair.
//
//go:noescape
func avx2BeginTangents(slots *avx2Slot, product, scratch *avx2Vector, addresses *[2]uintptr, steps int)

// avx2Finish is the second pass. It goes from the last step to the first, given the inverse of the product.
//
//go:noescape
func avx2Finish(last *avx2Slot, inverse, scratch *avx2Vector, arena *avx2Point, lastSums *ref, chords uint64, steps int)

//go:noescape
func avx2Mul(z, x, y *avx2Vector, steps int)

//go:noescape
func avx2Square(z *avx2Vector, steps int)

var (
	avx2Field = vectorField[avx2Vector]{avx2Lanes, (*avx2Vector).set, (*avx2Vector).get, avx2Mul, avx2Square}
	avx2Ones  = avx2Field.filled(fp.One())

	// gnark's Montgomery form is x * 2^384, so the same bits mean 2^6 times more there than here.
	twoTo6        = fp.NewElement(1 << 6)
	inverseTwoTo6 = *new(fp.Element).Inverse(&twoTo6)
)

// avx2Kernel does four additions at a time with AVX2's 32-bit multiplication. The vectors come
// first, where the allocator aligns them.
type avx2Kernel struct {
	product, scratch avx2Vector
	slots            [batchSize / avx2Lanes]avx2Slot
	batch[avx2Point]
}

func newAVX2Kernel() kernel[avx2Point] { return new(avx2Kernel) }

func (*avx2Kernel) fromAffine(p *bls12381.G1Affine) avx2Point {
	return avx2Point{toAVX2(p.X), toAVX2(p.Y)}
}

func (*avx2Kernel) toAffine(p *avx2Point) bls12381.G1Affine {
	return bls12381.G1Affine{X: p.x.element(), Y: p.y.element()}
}

func (k *avx2Kernel) add(table, arena []avx2Point, pairs []pair, sums []ref) bool {
	steps := k.setChords(table, arena, pairs, sums, avx2Lanes)
	k.product = avx2Ones
	avx2BeginChords(&k.slots[0], &k.product, &k.addresses[0], &k.pairs[0], steps)
	if !avx2Field.invert(&k.product, fp.One()) {
		return false
	}
	avx2Finish(&k.slots[steps-1], &k.product, &k.scratch, &arena[0], &k.sums[(steps-1)*avx2Lanes], allChords, steps)
	return true
}

func (k *avx2Kernel) double(points []avx2Point) {
	steps := k.setTangents(points, avx2Lanes)
	k.product = avx2Ones
	avx2BeginTangents(&k.slots[0], &k.product, &k.scratch, &k.addresses[0], steps)
	avx2Field.invert(&k.product, threeHalves) // no y is zero, because the curve's order is odd
	avx2Finish(&k.slots[steps-1], &k.product, &k.scratch, &points[0], &k.sums[(steps-1)*avx2Lanes], allTangents, steps)
}

func (v *avx2Vector) set(lane int, e fp.Element) {
	l := toAVX2(e)
	for i := range v {
		v[i][lane] = int64(l[i])
	}
}

func (v *avx2Vector) get(lane int) fp.Element {
	var l avx2Limbs
	for i := range v {
		l[i] = int32(v[i][lane])
	}
	return l.element()
}

func toAVX2(e fp.Element) (l avx2Limbs) {
	var carry int64
	for i, limb := range toInteger(e.Mul(&e, &twoTo6)) {
		limb += carry
		carry = (limb + 1<<(limbBits-1)) >> limbBits
		l[i] = int32(limb - carry<<limbBits)
	}
	return l
}

func (l *avx2Limbs) element() fp.Element {
	var z integer
	var carry int64
	for i := range limbCount - 1 {
		carry += int64(l[i])
		z[i], carry = carry&limbMask, carry>>limbBits
	}
	z[limbCount-1] = carry + int64(l[limbCount-1])
	e := z.element()
	return *e.Mul(&e, &inverseTwoTo6)
}
