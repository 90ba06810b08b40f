package main

import (
	"fmt"
	"math/big"

	. "github.com/mmcloughlin/avo/build" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/ir"
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/reg"

	"github.com/colonnade-da/colonnade/savid/internal/msm/asm/emit"
)

const (
	limbs    = 8
	limbBits = 52
	limbMask = 1<<limbBits - 1
)

// A vector holds eight field elements in Montgomery form with R = 2^416: register i has limb i of
// each. Limbs are signed and may overflow their 52 bits until carry is called. R is 2^35 times
// larger than p, so factors may be small multiples of p and their product is still below 1.001p.
type vector [limbs]reg.VecVirtual

// multiple returns the limbs of k*p.
func multiple(k int64) []uint64 { return split(new(big.Int).Mul(big.NewInt(k), emit.Modulus)) }

// split returns the limbs of v, which it overwrites. The top one takes the sign.
func split(v *big.Int) []uint64 {
	out := make([]uint64, limbs)
	for i := range limbs - 1 {
		out[i] = new(big.Int).And(v, big.NewInt(limbMask)).Uint64()
		v.Rsh(v, limbBits)
	}
	out[limbs-1] = uint64(v.Int64())
	return out
}

func modulusLimb(k int64, i int) Mem {
	return emit.Words(fmt.Sprintf("modulusTimes%d", k), multiple(k)...).Offset(8 * i)
}

func zero() reg.VecVirtual {
	z := ZMM()
	// avo takes its own VPXORQ to read z, which would keep z's register busy from the start.
	Instruction(&ir.Instruction{
		Opcode: "VPXORQ", Operands: []Op{z, z, z}, Outputs: []Op{z}, ISA: []string{"AVX512F"},
	})
	return z
}

// sub subtracts w in place.
func (v vector) sub(w Mem) vector {
	for i := range v {
		VPSUBQ(w.Offset(i*zmmBytes), v[i], v[i])
	}
	return v
}

// subFrom returns w - v.
func (v vector) subFrom(w Mem) (difference vector) {
	for i := range v {
		difference[i] = loadLimb(w, i)
		VPSUBQ(v[i], difference[i], difference[i])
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
	VPTESTMQ_BCST(emit.Word(bit), words, chosen)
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
		VPANDQ_BCST(emit.Word(limbMask), v[i], v[i])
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
	VPADDQ_BCST(emit.Word(bias*top-margin), v[limbs-1], biased)
	VPMADD52HUQ_BCST(emit.Word(1<<limbBits/(top+1)), biased, q)

	var corrections []uint64
	for i := range limbs {
		for k := range int64(lanes) {
			corrections = append(corrections, multiple(bias - k)[i])
		}
	}
	for i := range v {
		correction := ZMM()
		VPERMQ(emit.Words("corrections", corrections...).Offset(i*zmmBytes), q, correction)
		VPADDQ(correction, v[i], v[i])
	}
	pause()
	v.carry().trim()
	pause()
	return v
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

// negativeInverse is k = -1/p mod 2^52.
var negativeInverse = 1<<limbBits - new(big.Int).ModInverse(emit.Modulus, big.NewInt(1<<limbBits)).Uint64()

// shortcutRounds is how many rounds of a reduction may add a multiple of k*p. Together they add
// less than 2^312 * k*p, which is below p/2^52 once it is divided by R.
const shortcutRounds = limbs - 2

// cancel is one round of Montgomery reduction: it adds the multiple of p that clears column i.
func (t *product) cancel(i int) {
	if i < shortcutRounds {
		t.cancelByShortcut(i)
	} else {
		t.cancelExactly(i)
	}
}

// cancelByShortcut adds m*k*p, where m is just the low 52 bits of column i. That is to subtract m
// there, and to add m * (k*p + 1)/2^52 at the next column.
func (t *product) cancelByShortcut(i int) {
	v := new(big.Int).Mul(new(big.Int).SetUint64(negativeInverse), emit.Modulus)
	shortcut := emit.Words("shortcut", split(v.Add(v, big.NewInt(1)).Rsh(v, limbBits))...)
	c := ZMM()
	VPSRLQ(U8(limbBits), t[i], c)
	VPADDQ(c, t[i+1], t[i+1])
	for j := range limbs {
		limb := ZMM()
		VPBROADCASTQ(shortcut.Offset(8*j), limb)
		t.addProduct(i+1+j, t[i], limb)
	}
}

// cancelExactly adds m*p, for m = k * t_i mod 2^52.
func (t *product) cancelExactly(i int) {
	m := zero()
	VPMADD52LUQ_BCST(emit.Word(negativeInverse), t[i], m)

	// The column becomes the next multiple of 2^52, so its carry need not wait for m.
	c := ZMM()
	VPADDQ_BCST(emit.Word(limbMask), t[i], c)
	VPSRLQ(U8(limbBits), c, c)
	VPMADD52HUQ_BCST(modulusLimb(1, 0), m, c)
	for j := 1; j < limbs; j++ {
		limb := ZMM()
		VPBROADCASTQ(modulusLimb(1, j), limb)
		t.addProduct(i+j, m, limb)
	}
	VPADDQ(c, t[i+1], t[i+1])
}

// mul returns a*b/R, not yet carried. The factors stay in memory, so that two products fit the registers.
func mul(a, b Mem) vector {
	var t product
	for i := range limbs {
		limb := loadLimb(b, i)
		for j := range limbs {
			t.addProduct(i+j, loadLimb(a, j), limb)
		}
		pause()
		t.cancel(i)
		pause()
	}
	return vector(t[limbs:])
}

// square returns a*a/R, not yet carried.
func square(a Mem) vector {
	var t product
	for i := range limbs - 1 {
		limb := loadLimb(a, i)
		for j := i + 1; j < limbs; j++ {
			t.addProduct(i+j, limb, loadLimb(a, j))
		}
		if i%2 == 0 {
			pause()
		}
	}
	for _, column := range t {
		if column != nil {
			VPADDQ(column, column, column)
		}
	}
	for i := range limbs {
		limb := loadLimb(a, i)
		t.addProduct(2*i, limb, limb)
		t.cancel(i)
		pause()
	}
	return vector(t[limbs:])
}
