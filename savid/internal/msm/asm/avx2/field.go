package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // so that instructions read as assembly
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/reg"
)

// A field emits multiplications. Its constants are reached through a register, which makes for
// shorter instructions.
type field struct{ constants Mem }

// Where the constants are, in vectors.
const (
	atShortcut = 0
	atModulus  = atShortcut + limbs
	atBias     = atModulus + limbs
)

func newField() field {
	var words []uint64
	for _, limb := range append(shortcutLimbs[:], modulusLimbs[:]...) {
		words = append(words, uint64(limb))
	}
	bias, address := biases(), GP64()
	LEAQ(broadcast("constants", append(words, bias[:]...)...), address)
	return field{Mem{Base: address}}
}

func (f field) constant(i int) Mem { return f.constants.Offset(i * ymmBytes) }

// A product holds the columns of a double-width product, each allocated when first used. At most
// 13 are in use at a time, which leaves just enough of the 16 registers.
type product struct {
	field

	columns [columns]reg.VecVirtual
}

// addProduct adds a*b at column i. Only the low half of each word of a and b counts.
func (t *product) addProduct(i int, a Op, b reg.VecVirtual) {
	term := YMM()
	VPMULDQ(a, b, term)
	t.add(i, term)
}

// add takes over the register term.
func (t *product) add(i int, term reg.VecVirtual) {
	if t.columns[i] == nil {
		t.columns[i] = term
		VPADDQ(t.constant(atBias+i), term, term)
	} else {
		VPADDQ(term, t.columns[i], t.columns[i])
	}
}

// carry adds all but the low 30 bits of column i to the next.
func (t *product) carry(i int) {
	c := YMM()
	VPSRLQ(U8(limbBits), t.columns[i], c)
	t.add(i+1, c)
}

// cancel is one round of Montgomery reduction: it adds the multiple of p that clears column i.
// All rounds but the last take the shortcut, whose larger multiple the later rounds divide away.
func (t *product) cancel(i int) {
	if i < limbs-1 {
		t.carry(i)
		m := t.columns[i]
		VPAND(everyHalf(radix-1), m, m)
		for j := range limbs {
			t.addProduct(i+1+j, t.constant(atShortcut+j), m)
		}
		return
	}
	const spareBits = 32 - limbBits // shifting through them extends the sign
	m := YMM()
	VPMULDQ(everyHalf(int32(negativeInverse<<spareBits)), t.columns[i], m)
	VPSRAD(U8(spareBits), m, m)
	for j := range limbs {
		t.addProduct(i+j, t.constant(atModulus+j), m)
	}
	t.carry(i)
}

// mul returns a*b/R, not yet carried, for a wide a and a narrow b.
func (f field) mul(a limbSource, b spread) *product {
	t := &product{field: f}
	for i := range limbs {
		limb := a.limb(i)
		for j := range limbs {
			t.addProduct(i+j, b.at(j), limb)
		}
		t.cancel(i)
	}
	return t
}

// square returns a*a/R, not yet carried, for a narrow a.
func (f field) square(a spread) *product {
	t := &product{field: f}
	for i := range limbs {
		limb := a.limb(i)
		t.addProduct(2*i, limb, limb)
		if i < limbs-1 {
			VPADDD(limb, limb, limb)
		}
		for j := i + 1; j < limbs; j++ {
			t.addProduct(i+j, a.at(j), limb)
		}
		t.cancel(i)
	}
	return t
}

// minus subtracts a wide c, and adds back the multiple of p that is nearest to it.
func (t *product) minus(c packed) *product {
	quotient := c.limb(limbs - 1)
	VPMULDQ(everyHalf(int32(1<<32/modulusLimbs[limbs-1])), quotient, quotient)
	VPADDQ(broadcast("oneHalf", 1<<31), quotient, quotient)
	VPSRLQ(U8(32), quotient, quotient)
	for j := range limbs {
		t.addProduct(limbs+j, t.constant(atModulus+j), quotient)
		t.addProduct(limbs+j, everyHalf(-1), c.limb(j))
	}
	return t
}

// narrow turns the low 30 bits of each half of v into a signed limb, undoing the rounding bias.
func narrow(v reg.VecVirtual) {
	VPAND(everyHalf(radix-1), v, v)
	VPSUBD(everyHalf(narrowLimb), v, v)
}

// spreadTo carries the result and stores it.
func (t *product) spreadTo(z spread) {
	for j := range limbs {
		if j < limbs-1 {
			t.carry(limbs + j)
			narrow(t.columns[limbs+j])
		}
		VMOVDQU(t.columns[limbs+j], z.at(j))
	}
}

// pack carries the result and returns it with two limbs in each word.
func (t *product) pack() (z vector) {
	for w := range words - 1 {
		even, odd := limbs+2*w, limbs+2*w+1
		t.carry(even)
		t.carry(odd)
		z[w] = t.columns[odd]
		VPSLLQ(U8(32), z[w], z[w])
		VPBLENDD(U8(0b01010101), t.columns[even], z[w], z[w])
		narrow(z[w])
	}
	z[words-1] = t.columns[columns-1]
	return z
}
