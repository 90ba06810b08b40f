//go:build !purego

package msm

import (
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

var ifmaPath = path{
	name:            "avx512-ifma",
	squareRoots:     ifmaSquareRoots,
	pointArithmetic: &crew[ifmaPoint]{newKernel: newIFMAKernel, speedup: 5},
}

const (
	lanes     = 8
	limbCount = 8
	limbBits  = 52
	limbMask  = 1<<limbBits - 1
)

// limbs holds a field element x as x * 2^416 mod p, in 52-bit pieces, lowest first. The value may
// exceed p by up to a thousandth.
type limbs [limbCount]uint64

type ifmaPoint struct{ x, y limbs }

// A vector holds one field element for each lane, limb by limb.
type vector [limbCount][lanes]uint64

// A slot is what the first pass leaves for the second about eight additions: the first points,
// and the numerators and denominators of the slopes.
type slot [4]vector

// resolve writes the addresses of the points in 8*steps pairs.
//
//go:noescape
func resolve(addresses *[2]uintptr, pairs *pair, table, arena *ifmaPoint, steps int)

// beginChords is the first pass for adding pairs: it multiplies product by the denominators of
// their slopes. It prefetches from 16 pairs of addresses past the last.
//
//go:noescape
func beginChords(slots *slot, product *vector, addresses *[2]uintptr, pairs *pair, steps int)

// beginTangents is the first pass for doubling the first point of each pair.
//
//go:noescape
func beginTangents(slots *slot, product *vector, addresses *[2]uintptr, steps int)

// finish is the second pass. It goes from the last step to the first, given the inverse of the
// product. chords has a bit set for each lane that beginChords began.
//
//go:noescape
func finish(last *slot, inverse *vector, arena *ifmaPoint, lastSums *ref, chords uint64, steps int)

// gnark's Montgomery form is x * 2^384, so the same bits mean 2^32 times more there than here.
var (
	twoTo32        = fp.NewElement(1 << 32)
	twoTo64        = *new(fp.Element).Square(&twoTo32)
	inverseTwoTo32 = *new(fp.Element).Inverse(&twoTo32)
)

// ifmaKernel does eight additions at a time with AVX-512's 52-bit multiply-add.
//
// The vectors come first, where the allocator aligns them to cache lines. On the stack, product
// could straddle two pages, which halves the speed.
type ifmaKernel struct {
	product   vector
	slots     [batchSize / lanes]slot
	addresses [batchSize + 2*lanes][2]uintptr // with room for prefetching to overrun
	pairs     [batchSize]pair
	sums      [batchSize]ref
}

func newIFMAKernel() kernel[ifmaPoint] { return new(ifmaKernel) }

func toLimbs(e *fp.Element) limbs {
	var scaled fp.Element
	return split(scaled.Mul(e, &twoTo32))
}

func fromLimbs(l *limbs) fp.Element {
	e := join(l)
	return *e.Mul(&e, &inverseTwoTo32)
}

func (*ifmaKernel) fromAffine(p *bls12381.G1Affine) ifmaPoint {
	return ifmaPoint{toLimbs(&p.X), toLimbs(&p.Y)}
}

func (*ifmaKernel) toAffine(p *ifmaPoint) bls12381.G1Affine {
	return bls12381.G1Affine{X: fromLimbs(&p.x), Y: fromLimbs(&p.y)}
}

func (k *ifmaKernel) add(table, arena []ifmaPoint, pairs []pair, sums []ref) bool {
	copy(k.pairs[:], pairs)
	copy(k.sums[:], sums)
	steps := k.prepare(table, arena, len(pairs))
	k.product.setOnes()
	beginChords(&k.slots[0], &k.product, &k.addresses[0], &k.pairs[0], steps)
	if !k.product.invert() {
		return false
	}
	finish(&k.slots[steps-1], &k.product, &arena[0], &k.sums[(steps-1)*lanes], 1<<lanes-1, steps)
	return true
}

func (k *ifmaKernel) double(points []ifmaPoint) {
	for i := range points {
		r := arenaRef(i)
		k.pairs[i], k.sums[i] = pair{r, r}, r
	}
	steps := k.prepare(points, points, len(points))
	k.product.setOnes()
	beginTangents(&k.slots[0], &k.product, &k.addresses[0], steps)
	k.product.invert() // no y is zero, because the curve's order is odd
	finish(&k.slots[steps-1], &k.product, &points[0], &k.sums[(steps-1)*lanes], 0, steps)
}

// prepare finds the points of the first n pairs and returns how many steps they take. Idle lanes
// repeat the last pair, which writes the same sum to the same place.
func (k *ifmaKernel) prepare(table, arena []ifmaPoint, n int) (steps int) {
	for ; n%lanes != 0; n++ {
		k.pairs[n], k.sums[n] = k.pairs[n-1], k.sums[n-1]
	}
	resolve(&k.addresses[0], &k.pairs[0], &table[0], &arena[0], n/lanes)
	return n / lanes
}

func (v *vector) setOnes() {
	one := split(&twoTo32)
	for lane := range lanes {
		v.setLane(lane, &one)
	}
}

func (v *vector) setLane(lane int, l *limbs) {
	for i := range v {
		v[i][lane] = l[i]
	}
}

// lane drops the bits that the assembly leaves above each limb.
func (v *vector) lane(lane int) (l limbs) {
	for i := range l {
		l[i] = v[i][lane] & limbMask
	}
	return l
}

// invert inverts every lane, or returns false if one is zero.
func (v *vector) invert() bool {
	var elements, scratch [lanes]fp.Element
	for lane := range elements {
		l := v.lane(lane)
		elements[lane] = join(&l)
	}
	// 2^64 / (2^32 * x) = 2^32 / x
	if !invertScaled(elements[:], scratch[:], twoTo64) {
		return false
	}
	for lane := range elements {
		l := split(&elements[lane])
		v.setLane(lane, &l)
	}
	return true
}

// split cuts the bits of e into limbs.
func split(e *fp.Element) limbs {
	return limbs{
		e[0] & limbMask,
		(e[0]>>52 | e[1]<<12) & limbMask,
		(e[1]>>40 | e[2]<<24) & limbMask,
		(e[2]>>28 | e[3]<<36) & limbMask,
		(e[3]>>16 | e[4]<<48) & limbMask,
		e[4] >> 4 & limbMask,
		(e[4]>>56 | e[5]<<8) & limbMask,
		e[5] >> 44,
	}
}

// join undoes split, and reduces a value below 2p.
func join(l *limbs) fp.Element {
	e := fp.Element{
		l[0] | l[1]<<52,
		l[1]>>12 | l[2]<<40,
		l[2]>>24 | l[3]<<28,
		l[3]>>36 | l[4]<<16,
		l[4]>>48 | l[5]<<4 | l[6]<<56,
		l[6]>>8 | l[7]<<44,
	}
	sub(&e, &e, &fp.Element{modulus0, modulus1, modulus2, modulus3, modulus4, modulus5})
	return e
}
