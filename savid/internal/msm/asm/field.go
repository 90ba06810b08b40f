package main

import (
	"fmt"
	"math/big"

	. "github.com/mmcloughlin/avo/build" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/ir"
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/reg"
)

const (
	limbs    = 8
	limbBits = 52
	limbMask = 1<<limbBits - 1
)

// modulus is p, the order of the BLS12-381 base field.
var modulus, _ = new(big.Int).SetString(
	"1a0111ea397fe69a4b1ba7b6434bacd764774b84f38512bf6730d2a0f6b0f6241eabfffeb153ffffb9feffffffffaaab", 16)

// A vector holds eight field elements in Montgomery form with R = 2^416: register i has limb i of
// each. Limbs are signed and may overflow their 52 bits until carry is called. R is 2^35 times
// larger than p, so factors may be small multiples of p and their product is still below 1.001p.
type vector [limbs]reg.VecVirtual

// multiple returns the limbs of k*p. The top one takes the sign.
func multiple(k int64) []uint64 {
	v := new(big.Int).Mul(big.NewInt(k), modulus)
	out := make([]uint64, limbs)
	for i := range limbs - 1 {
		out[i] = new(big.Int).And(v, big.NewInt(limbMask)).Uint64()
		v.Rsh(v, limbBits)
	}
	out[limbs-1] = uint64(v.Int64())
	return out
}

func modulusLimb(k int64, i int) Mem {
	return constant(fmt.Sprintf("modulusTimes%d", k), multiple(k)...).Offset(8 * i)
}

func zero() reg.VecVirtual {
	z := ZMM()
	// avo takes its own VPXORQ to read z, which would keep z's register busy from the start.
	Instruction(&ir.Instruction{
		Opcode: "VPXORQ", Operands: []Op{z, z, z}, Outputs: []Op{z}, ISA: []string{"AVX512F"},
	})
	return z
}

func (v vector) add(w vector) (sum vector) {
	for i := range v {
		sum[i] = ZMM()
		VPADDQ(w[i], v[i], sum[i])
	}
	return sum
}

func (v vector) sub(w vector) (difference vector) {
	for i := range v {
		difference[i] = ZMM()
		VPSUBQ(w[i], v[i], difference[i])
	}
	return difference
}

// subWhere subtracts w from the chosen lanes, in place.
func (v vector) subWhere(chosen reg.OpmaskVirtual, w Mem) vector {
	for i := range v {
		VPSUBQ(w.Offset(i*zmmBytes), v[i], chosen, v[i])
	}
	return v
}

// negateWhere negates, in place, the lanes whose word in flags has the given bit.
func (v vector) negateWhere(flags Mem, bit uint64) vector {
	words, chosen, z := ZMM(), K(), zero()
	VMOVDQU64(flags, words)
	VPTESTMQ_BCST(word(bit), words, chosen)
	for i := range v {
		VPSUBQ(v[i], z, chosen, v[i])
	}
	return v
}

// addModulus adds k*p in place, to make a difference positive.
func (v vector) addModulus(k int64) vector {
	for i := range v {
		VPADDQ_BCST(modulusLimb(k, i), v[i], v[i])
	}
	return v
}

// carry makes the low 52 bits of each limb right, in place, for a value that is not negative.
// The bits above them stay: multiplication ignores those, but addition needs trim first.
func (v vector) carry() vector {
	for i := range limbs - 1 {
		c := ZMM()
		VPSRAQ(U8(limbBits), v[i], c)
		VPADDQ(c, v[i+1], v[i+1])
	}
	return v
}

func (v vector) trim() vector {
	for i := range limbs - 1 {
		VPANDQ_BCST(word(limbMask), v[i], v[i])
	}
	return v
}

// reduce brings a value in (-4.9p, 2.9p) into [0, 1.001p) with exact limbs, in place.
//
// It estimates q = floor(v/p) + 5 from the top limb, never too high, and looks up (5-q)*p.
func (v vector) reduce() vector {
	const (
		bias = 5
		// margin covers what the lower limbs may yet borrow from the top one.
		margin = 8
	)
	top := multiple(1)[limbs-1]
	biased, q := ZMM(), zero()
	VPADDQ_BCST(word(bias*top-margin), v[limbs-1], biased)
	VPMADD52HUQ_BCST(word(1<<limbBits/(top+1)), biased, q)

	var corrections []uint64
	for i := range limbs {
		for k := range int64(lanes) {
			corrections = append(corrections, multiple(bias - k)[i])
		}
	}
	for i := range v {
		correction := ZMM()
		VPERMQ(constant("corrections", corrections...).Offset(i*zmmBytes), q, correction)
		VPADDQ(correction, v[i], v[i])
	}
	return v.carry().trim()
}

// A product holds the columns of a double-width product, each allocated when first used.
type product [2 * limbs]reg.VecVirtual

func (t *product) column(i int) reg.VecVirtual {
	if t[i] == nil {
		t[i] = zero()
	}
	return t[i]
}

// addProduct adds a*b at column i.
func (t *product) addProduct(i int, a, b reg.VecVirtual) {
	VPMADD52LUQ(a, b, t.column(i))
	VPMADD52HUQ(a, b, t.column(i+1))
}

// cancel is one round of Montgomery reduction: it adds m*p at column i, for m = -t_i/p mod 2^52.
func (t *product) cancel(i int) {
	radix := big.NewInt(1 << limbBits)
	negativeInverse := 1<<limbBits - new(big.Int).ModInverse(modulus, radix).Uint64()
	m := zero()
	VPMADD52LUQ_BCST(word(negativeInverse), t[i], m)

	// The column becomes the next multiple of 2^52, so its carry need not wait for m.
	c := ZMM()
	VPADDQ_BCST(word(limbMask), t[i], c)
	VPSRLQ(U8(limbBits), c, c)
	VPMADD52HUQ_BCST(modulusLimb(1, 0), m, c)
	for j := 1; j < limbs; j++ {
		VPMADD52LUQ_BCST(modulusLimb(1, j), m, t.column(i+j))
		VPMADD52HUQ_BCST(modulusLimb(1, j), m, t.column(i+j+1))
	}
	VPADDQ(c, t[i+1], t[i+1])
}

// mul returns a*b/R, not yet carried.
func mul(a vector, b Mem) vector {
	var t product
	// Reduction runs one row behind, so that there is work to do while each m is found.
	for i := range limbs {
		limb := ZMM()
		VMOVDQU64(b.Offset(i*zmmBytes), limb)
		for j := range a {
			t.addProduct(i+j, a[j], limb)
		}
		if i > 0 {
			t.cancel(i - 1)
		}
	}
	t.cancel(limbs - 1)
	return vector(t[limbs:])
}

// square returns a*a/R, not yet carried.
func square(a vector) vector {
	var t product
	for i := range a {
		for j := i + 1; j < limbs; j++ {
			t.addProduct(i+j, a[i], a[j])
		}
	}
	for _, column := range t {
		if column != nil {
			VPADDQ(column, column, column)
		}
	}
	for i := range a {
		t.addProduct(2*i, a[i], a[i])
		t.cancel(i)
	}
	return vector(t[limbs:])
}
