package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // so that instructions read as assembly
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/reg"
)

const (
	lanes       = 8
	zmmBytes    = 64
	vectorBytes = limbs * zmmBytes
)

// declared holds the constants emitted so far, by name.
var declared = map[string]Mem{}

func constant(name string, words ...uint64) Mem {
	if _, ok := declared[name]; !ok {
		declared[name] = GLOBL(name, RODATA|NOPTR)
		for i, w := range words {
			DATA(8*i, U64(w))
		}
	}
	return declared[name]
}

func word(w uint64) Mem { return constant(fmt.Sprintf("word%x", w), w) }

func pointer(param string) Mem { return Mem{Base: Load(Param(param), GP64())} }

func advance(m Mem, bytes int32) { ADDQ(I32(bytes), m.Base) }

func load(m Mem) (v vector) {
	for i := range v {
		v[i] = ZMM()
		VMOVDQU64(m.Offset(i*zmmBytes), v[i])
	}
	return v
}

func (v vector) store(m Mem) {
	for i := range v {
		VMOVDQU64(v[i], m.Offset(i*zmmBytes))
	}
}

// gather loads one coordinate of eight points, found at every other address. Eight loads and a
// transposition cost far less than eight gather instructions.
func gather(addresses Mem, coordinate int) vector {
	var rows vector
	for i := range rows {
		point := GP64()
		MOVQ(addresses.Offset(2*i*addressBytes), point)
		rows[i] = ZMM()
		VMOVDQU64(Mem{Base: point, Disp: coordinate}, rows[i])
	}
	return transpose(rows)
}

// scatter stores lane i of v at base plus the offset of the point that refs[i] names.
func scatter(v vector, base, refs Mem) {
	for i, row := range transpose(v) {
		offset := GP64()
		MOVL(refs.Offset(i*refBytes), offset.As32())
		SHRQ(U8(refShift), offset)
		SHLQ(U8(pointShift), offset)
		VMOVDQU64(row, base.Idx(offset, 1))
	}
}

// prefetch asks for the points at eight consecutive addresses.
func prefetch(addresses Mem) {
	for i := range lanes {
		point := GP64()
		MOVQ(addresses.Offset(i*addressBytes), point)
		PREFETCHT0(Mem{Base: point, Disp: pointX})
		PREFETCHT0(Mem{Base: point, Disp: pointY})
	}
}

// transpose swaps the rows and columns of 8 x 8 words.
func transpose(rows vector) (columns vector) {
	var woven vector
	for i := 0; i < lanes; i += 2 {
		woven[i], woven[i+1] = ZMM(), ZMM()
		VPUNPCKLQDQ(rows[i+1], rows[i], woven[i])
		VPUNPCKHQDQ(rows[i+1], rows[i], woven[i+1])
	}
	for i := range 2 {
		topEven, topOdd := unzip(woven[i], woven[i+2])
		bottomEven, bottomOdd := unzip(woven[i+4], woven[i+6])
		columns[i], columns[i+4] = unzip(topEven, bottomEven)
		columns[i+2], columns[i+6] = unzip(topOdd, bottomOdd)
	}
	return columns
}

// unzip returns the even and the odd 128-bit quarters of a followed by b.
func unzip(a, b reg.VecVirtual) (even, odd reg.VecVirtual) {
	even, odd = ZMM(), ZMM()
	VSHUFI64X2(U8(0b10_00_10_00), b, a, even)
	VSHUFI64X2(U8(0b11_01_11_01), b, a, odd)
	return even, odd
}
