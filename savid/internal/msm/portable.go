package msm

import (
	"math/bits"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

var portablePath = path{
	name:            portableName,
	squareRoots:     portableSquareRoots,
	pointArithmetic: &crew[bls12381.G1Affine]{newKernel: newPortableKernel, speedup: 1},
}

// portableKernel works on gnark's own field elements.
type portableKernel struct {
	lines    [batchSize]line
	runs     [batchSize]fp.Element // the slopes' denominators, then their inverses
	prefixes [batchSize]fp.Element
}

// A line passes through (x1, y1) and meets the curve again at x2.
type line struct{ x1, y1, x2, rise fp.Element }

func newPortableKernel() kernel[bls12381.G1Affine] { return new(portableKernel) }

func (*portableKernel) fromAffine(p *bls12381.G1Affine) bls12381.G1Affine { return *p }
func (*portableKernel) toAffine(p *bls12381.G1Affine) bls12381.G1Affine   { return *p }

func (k *portableKernel) add(table, arena []bls12381.G1Affine, pairs []pair, sums []ref) bool {
	// Copying in a loop of its own lets the cache misses overlap.
	for i, p := range pairs {
		a, b := lookUp(table, arena, p[0]), lookUp(table, arena, p[1])
		l := &k.lines[i]
		l.x1, l.y1, l.x2, l.rise = a.X, a.Y, b.X, b.Y
	}
	// s = (y2 - y1) / (x2 - x1)
	for i, p := range pairs {
		l := &k.lines[i]
		applySign(&l.y1, p[0])
		applySign(&l.rise, p[1])
		sub(&l.rise, &l.rise, &l.y1)
		sub(&k.runs[i], &l.x2, &l.x1)
	}
	if !invertScaled(k.runs[:len(pairs)], k.prefixes[:], fp.One()) {
		return false
	}
	for i, r := range sums {
		k.lines[i].sum(&arena[r.index()], &k.runs[i])
	}
	return true
}

func (k *portableKernel) double(points []bls12381.G1Affine) {
	// s = 3x^2 / 2y, and y is not zero because the curve's order is odd.
	for i := range points {
		p, l := &points[i], &k.lines[i]
		l.x1, l.y1, l.x2 = p.X, p.Y, p.X
		fp.MulBy3(l.rise.Square(&p.X))
		k.runs[i].Double(&p.Y)
	}
	invertScaled(k.runs[:len(points)], k.prefixes[:], fp.One())
	for i := range points {
		k.lines[i].sum(&points[i], &k.runs[i])
	}
}

// sum sets p to the sum of the line's two points.
func (l *line) sum(p *bls12381.G1Affine, inverseRun *fp.Element) {
	var s, t fp.Element
	s.Mul(&l.rise, inverseRun)

	// x3 = s^2 - x1 - x2
	t.Square(&s)
	sub(&t, &t, &l.x1)
	sub(&p.X, &t, &l.x2)

	// y3 = s * (x1 - x3) - y1
	sub(&t, &l.x1, &p.X)
	t.Mul(&t, &s)
	sub(&p.Y, &t, &l.y1)
}

// The words of the base field's modulus, lowest first.
const (
	modulus0 = 0xb9feffffffffaaab
	modulus1 = 0x1eabfffeb153ffff
	modulus2 = 0x6730d2a0f6b0f624
	modulus3 = 0x64774b84f38512bf
	modulus4 = 0x4b1ba7b6434bacd7
	modulus5 = 0x1a0111ea397fe69a
)

var modulus = fp.Element{modulus0, modulus1, modulus2, modulus3, modulus4, modulus5}

// sub sets z = x - y. Unlike gnark's it does not branch on the borrow, which no processor can
// predict here. It also reduces an x below 2p when y is p.
func sub(z, x, y *fp.Element) {
	d0, b := bits.Sub64(x[0], y[0], 0)
	d1, b := bits.Sub64(x[1], y[1], b)
	d2, b := bits.Sub64(x[2], y[2], b)
	d3, b := bits.Sub64(x[3], y[3], b)
	d4, b := bits.Sub64(x[4], y[4], b)
	d5, b := bits.Sub64(x[5], y[5], b)
	m0, m1, m2, m3, m4, m5 := modulus0&-b, modulus1&-b, modulus2&-b, modulus3&-b, modulus4&-b, modulus5&-b
	var c uint64
	z[0], c = bits.Add64(d0, m0, 0)
	z[1], c = bits.Add64(d1, m1, c)
	z[2], c = bits.Add64(d2, m2, c)
	z[3], c = bits.Add64(d3, m3, c)
	z[4], c = bits.Add64(d4, m4, c)
	z[5], _ = bits.Add64(d5, m5, c)
}

// applySign negates y if r says so.
func applySign(y *fp.Element, r ref) {
	if r&negated != 0 {
		y.Neg(y)
	}
}
