package msm

import (
	"math/bits"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

// modulusInverse is 1/p mod 2^30.
const modulusInverse = 0x30003

var (
	modulusInteger = toInteger(&modulus)

	// gnark's words for x hold x*R, so their inverse as an integer means 1/x divided by R^2.
	radixSquared = *new(fp.Element).Square(new(fp.Element).Inverse(&fp.Element{1}))
)

// invert returns 1/x, or zero for zero. Every batch waits for an inversion, and gnark's takes half
// as long again as this one.
//
// The method is Bernstein and Yang's. Division steps take (f, g) from (p, x) to (±1, 0). The same
// steps modulo p take (d, e) from (0, 1) to (±1/x, 0). Neither f nor g ever exceeds p. Each round
// lets d and e grow by p at most, and there are fewer than 40 rounds, so both stay below 2^387.
func invert(x *fp.Element) fp.Element {
	f, g, d, e := modulusInteger, toInteger(x), integer{}, integer{1}
	for delta := 1; g != (integer{}); {
		var t transition
		t, delta = divisionSteps(delta, f[0], g[0])
		t.apply(&f, &g)
		t.applyModulo(&d, &e)
	}
	inverse := d.element()
	if f[len(f)-1] < 0 {
		inverse.Neg(&inverse)
	}
	return *inverse.Mul(&inverse, &radixSquared)
}

// A transition takes (f, g) to (u*f + v*g, q*f + r*g) / 2^30. Neither |u| + |v| nor |q| + |r|
// exceeds 2^30, so the sums of products with limbs stay below 2^62.
type transition struct{ u, v, q, r int64 }

// divisionSteps takes 30 steps, which depend only on the low limbs of g and of an odd f.
func divisionSteps(delta int, f, g int64) (transition, int) {
	u, v, q, r := int64(1), int64(0), int64(0), int64(1)
	for left := limbBits; ; {
		// While g is even a step halves it. Doubling f's row instead keeps the transition whole.
		zeros := bits.TrailingZeros64(uint64(g)|1<<(left&63)) & 63
		g, u, v = g>>zeros, u<<zeros, v<<zeros
		if delta, left = delta+zeros, left-zeros; left == 0 {
			return transition{u, v, q, r}, delta
		}
		if delta > 0 {
			delta, f, g, u, v, q, r = -delta, g, -f, q, r, -u, -v
		}
		// Until delta is positive again, steps only add multiples of f that clear low bits of g.
		// Six can be taken at once, since f * (f^2 - 2) = -1/f mod 64.
		w := g * f * (f*f - 2) & (1<<(min(1-delta, left, 6)&63) - 1)
		g, q, r = g+w*f, q+w*u, r+w*v
	}
}

func (t *transition) apply(f, g *integer) {
	a, b := (t.u*f[0]+t.v*g[0])>>limbBits, (t.q*f[0]+t.r*g[0])>>limbBits
	for i := 1; i < len(f); i++ {
		a, b = a+t.u*f[i]+t.v*g[i], b+t.q*f[i]+t.r*g[i]
		f[i-1], g[i-1] = a&limbMask, b&limbMask
		a, b = a>>limbBits, b>>limbBits
	}
	f[len(f)-1], g[len(f)-1] = a, b
}

// applyModulo first subtracts the multiples of p that make the divisions exact.
func (t *transition) applyModulo(d, e *integer) {
	p := &modulusInteger
	a, b := t.u*d[0]+t.v*e[0], t.q*d[0]+t.r*e[0]
	m, n := a*modulusInverse&limbMask, b*modulusInverse&limbMask
	a, b = (a-m*p[0])>>limbBits, (b-n*p[0])>>limbBits
	for i := 1; i < len(d); i++ {
		a, b = a+t.u*d[i]+t.v*e[i]-m*p[i], b+t.q*d[i]+t.r*e[i]-n*p[i]
		d[i-1], e[i-1] = a&limbMask, b&limbMask
		a, b = a>>limbBits, b>>limbBits
	}
	d[len(d)-1], e[len(d)-1] = a, b
}
