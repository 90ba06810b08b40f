package rs

import "github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

// vanishing returns, on the first len(roots) points, the values of the monic
// polynomial with those roots. Their number is a power of two.
//
// It multiplies factors in pairs, holding those of degree d as the rows of a
// tile of their values on the first d points. A product needs the next d points
// too. There x^d is -1 and not 1, so a factor is 2 less than its interpolation.
func (f transformer) vanishing(roots fr.Vector) fr.Vector {
	n, one, two := len(roots), fr.One(), fr.NewElement(2)
	both := make(fr.Vector, 2*n)
	values, further := both[:n], both[n:]
	for i := range roots {
		values[i].Sub(&one, &roots[i])
	}
	scale := one
	for factors := n; factors > 1; factors /= 2 {
		further.ScalarMul(values, &scale)
		scale.Halve()
		t := tile{further, factors}
		f.interpolate(t, 0)
		for i := range factors {
			further[i].Sub(&further[i], &two)
		}
		f.evaluate(t, 1, nil)
		for i := range values {
			values[i].Mul(&both[2*i], &both[2*i+1])
		}
	}
	return values
}
