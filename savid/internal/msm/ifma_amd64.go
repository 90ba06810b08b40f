//go:build !purego

package msm

import (
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

var ifmaPath = path{
	name:            ifmaName,
	squareRoots:     newRootFinder(&ifmaField).squareRoots,
	pointArithmetic: &crew[ifmaPoint]{newKernel: newIFMAKernel, speedup: 5},
}

const (
	ifmaLanes     = 8
	ifmaLimbCount = 8
	ifmaLimbMask  = 1<<52 - 1
)

// ifmaLimbs holds a field element x as x * 2^416 mod p, in 52-bit pieces, lowest first. The value
// may exceed p by up to a thousandth.
type ifmaLimbs [ifmaLimbCount]uint64

type ifmaPoint struct{ x, y ifmaLimbs }

// An ifmaVector holds one field element for each lane, limb by limb.
type ifmaVector [ifmaLimbCount][ifmaLanes]uint64

// An ifmaSlot holds the first points of a step, and the numerators and denominators of its slopes.
type ifmaSlot [4]ifmaVector

// ifmaBeginChords is the first pass for adding pairs: it multiplies product by the denominators of
// their slopes. It loads one step ahead, and so overwrites the slot after the last.
//
//go:noescape
func ifmaBeginChords(slots *ifmaSlot, product *ifmaVector, addresses *[2]uintptr, pairs *pair, steps int)

// ifmaBeginTangents is the first pass for doubling the first point of each pair.
//
//go:noescape
func ifmaBeginTangents(slots *ifmaSlot, product *ifmaVector, addresses *[2]uintptr, steps int)

// ifmaFinish is the second pass. It goes from the last step to the first, given the inverse of the
// product. It finds slopes one step ahead, and so overwrites the slot before the first.
//
//go:noescape
func ifmaFinish(last *ifmaSlot, inverse *ifmaVector, arena *ifmaPoint, lastSums *ref, chords uint64, steps int)

//go:noescape
func ifmaMul(z, x, y *ifmaVector, steps int)

//go:noescape
func ifmaSquare(z *ifmaVector, steps int)

var (
	ifmaField = vectorField[ifmaVector]{ifmaLanes, (*ifmaVector).set, (*ifmaVector).get, ifmaMul, ifmaSquare}
	ifmaOnes  = ifmaField.filled(fp.One())

	// gnark's Montgomery form is x * 2^384, so the same bits mean 2^32 times more there than here.
	twoTo32        = fp.NewElement(1 << 32)
	inverseTwoTo32 = *new(fp.Element).Inverse(&twoTo32)
)

// ifmaKernel does eight additions at a time with AVX-512's 52-bit multiply-add.
//
// The vectors come first, where the allocator aligns them to cache lines. On the stack, product
// could straddle two pages, which halves the speed.
type ifmaKernel struct {
	product ifmaVector
	slots   [1 + batchSize/ifmaLanes + 1]ifmaSlot // with one to spare at each end
	batch[ifmaPoint]
}

func newIFMAKernel() kernel[ifmaPoint] { return new(ifmaKernel) }

func (*ifmaKernel) fromAffine(p *bls12381.G1Affine) ifmaPoint {
	return ifmaPoint{toIFMA(p.X), toIFMA(p.Y)}
}

func (*ifmaKernel) toAffine(p *ifmaPoint) bls12381.G1Affine {
	return bls12381.G1Affine{X: p.x.element(), Y: p.y.element()}
}

func (k *ifmaKernel) add(table, arena []ifmaPoint, pairs []pair, sums []ref) bool {
	steps := k.setChords(table, arena, pairs, sums, ifmaLanes)
	k.product = ifmaOnes
	ifmaBeginChords(&k.slots[1], &k.product, &k.addresses[0], &k.pairs[0], steps)
	if !ifmaField.invert(&k.product, fp.One()) {
		return false
	}
	ifmaFinish(&k.slots[steps], &k.product, &arena[0], &k.sums[(steps-1)*ifmaLanes], allChords, steps)
	return true
}

func (k *ifmaKernel) double(points []ifmaPoint) {
	steps := k.setTangents(points, ifmaLanes)
	k.product = ifmaOnes
	ifmaBeginTangents(&k.slots[1], &k.product, &k.addresses[0], steps)
	ifmaField.invert(&k.product, threeHalves) // no y is zero, because the curve's order is odd
	ifmaFinish(&k.slots[steps], &k.product, &points[0], &k.sums[(steps-1)*ifmaLanes], allTangents, steps)
}

func (v *ifmaVector) set(lane int, e fp.Element) {
	for i, limb := range toIFMA(e) {
		v[i][lane] = limb
	}
}

// get drops the bits that the assembly leaves above each limb.
func (v *ifmaVector) get(lane int) fp.Element {
	var l ifmaLimbs
	for i := range l {
		l[i] = v[i][lane] & ifmaLimbMask
	}
	return l.element()
}

func toIFMA(e fp.Element) ifmaLimbs {
	e.Mul(&e, &twoTo32)
	return ifmaLimbs{
		e[0] & ifmaLimbMask,
		(e[0]>>52 | e[1]<<12) & ifmaLimbMask,
		(e[1]>>40 | e[2]<<24) & ifmaLimbMask,
		(e[2]>>28 | e[3]<<36) & ifmaLimbMask,
		(e[3]>>16 | e[4]<<48) & ifmaLimbMask,
		e[4] >> 4 & ifmaLimbMask,
		(e[4]>>56 | e[5]<<8) & ifmaLimbMask,
		e[5] >> 44,
	}
}

func (l *ifmaLimbs) element() fp.Element {
	e := fp.Element{
		l[0] | l[1]<<52,
		l[1]>>12 | l[2]<<40,
		l[2]>>24 | l[3]<<28,
		l[3]>>36 | l[4]<<16,
		l[4]>>48 | l[5]<<4 | l[6]<<56,
		l[6]>>8 | l[7]<<44,
	}
	sub(&e, &e, &modulus) // as the value may exceed p
	return *e.Mul(&e, &inverseTwoTo32)
}
