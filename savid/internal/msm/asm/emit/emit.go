// Package emit holds what the generators of both kernels share: the modulus, the layout of
// msm's types, constants and loops. The generators are a module of their own so that avo stays
// out of the main one. Run them with go generate in package msm.
package emit

import (
	"fmt"
	"math/big"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // so that instructions read as assembly
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
)

// Modulus is p, the order of the BLS12-381 base field.
var Modulus, _ = new(big.Int).SetString(
	"1a0111ea397fe69a4b1ba7b6434bacd764774b84f38512bf6730d2a0f6b0f6241eabfffeb153ffffb9feffffffffaaab", 16)

// The layout of msm's refs, and of the points of both kernels.
const (
	RefNegated = 1
	RefInArena = 2
	RefShift   = 4
	RefBytes   = 4

	PointX     = 0
	PointY     = 64
	PointShift = 7

	AddressBytes = 8
)

// declared holds the constants emitted so far, by name.
var declared = map[string]Mem{}

// Words returns the address of read-only words, which it emits on first use.
func Words(name string, words ...uint64) Mem {
	if _, ok := declared[name]; !ok {
		declared[name] = GLOBL(name, RODATA|NOPTR)
		for i, w := range words {
			DATA(8*i, U64(w))
		}
	}
	return declared[name]
}

// Word is a constant of one word.
func Word(w uint64) Mem { return Words(fmt.Sprintf("word%x", w), w) }

// Pointer loads a parameter into a register.
func Pointer(param string) Mem { return Mem{Base: Load(Param(param), GP64())} }

// Advance moves a pointer.
func Advance(m Mem, bytes int32) { ADDQ(I32(bytes), m.Base) }

// Follow loads the address that is stored at m.
func Follow(m Mem) Mem {
	address := GP64()
	MOVQ(m, address)
	return Mem{Base: address}
}

// Place returns the address of the point that the ref at m names in the arena.
func Place(arena, m Mem) Mem {
	offset := GP64()
	MOVL(m, offset.As32())
	SHRQ(U8(RefShift), offset)
	SHLQ(U8(PointShift), offset)
	return arena.Idx(offset, 1)
}

// Prefetch asks for the point whose address is stored at m.
func Prefetch(m Mem) {
	point := Follow(m)
	PREFETCHT0(point.Offset(PointX))
	PREFETCHT0(point.Offset(PointY))
}

// Repeat runs body as often as the parameter steps says, at least once, and returns.
func Repeat(body func()) {
	steps := Load(Param("steps"), GP64())
	Label("step")
	body()
	DECQ(steps)
	JNZ(LabelRef("step"))
	VZEROUPPER()
	RET()
}
