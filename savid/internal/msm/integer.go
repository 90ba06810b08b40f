package msm

import "github.com/consensys/gnark-crypto/ecc/bls12-381/fp"

const (
	limbCount = 13
	limbBits  = 30
	limbMask  = 1<<limbBits - 1
)

// An integer is cut into limbs, lowest first. The last takes the sign, and may be longer.
type integer [limbCount]int64

// toInteger cuts the words of e into limbs.
func toInteger(e *fp.Element) (z integer) {
	for i := range z {
		word, shift := i*limbBits/64, uint(i*limbBits%64)
		piece := e[word] >> shift
		if word+1 < len(e) {
			piece |= e[word+1] << (64 - shift)
		}
		z[i] = int64(piece & limbMask)
	}
	return z
}

// element returns the element whose words are z mod p.
func (z *integer) element() (e fp.Element) {
	for i, limb := range z[:len(z)-1] {
		word, shift := i*limbBits/64, uint(i*limbBits%64)
		e[word] |= uint64(limb) << shift
		if word+1 < len(e) {
			e[word+1] |= uint64(limb) >> (64 - shift)
		}
	}
	var top fp.Element
	top.SetInt64(z[len(z)-1]).Mul(&top, &fp.Element{5: 1 << 40}) // 2^360
	return *e.Add(&e, &top)
}
