package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // so that instructions read as assembly
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/reg"

	"github.com/colonnade-da/colonnade/savid/internal/msm/asm/emit"
)

const (
	lanes       = 8
	zmmBytes    = 64
	vectorBytes = limbs * zmmBytes
)

func loadLimb(m Mem, i int) reg.VecVirtual {
	limb := ZMM()
	VMOVDQU64(m.Offset(i*zmmBytes), limb)
	return limb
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
		rows[i] = loadLimb(emit.Follow(addresses.Offset(2*i*emit.AddressBytes)).Offset(coordinate), 0)
	}
	return transpose(rows)
}

// scatter stores lane i of v at base plus the offset of the point that refs[i] names.
func scatter(v vector, base, refs Mem) {
	for i, row := range transpose(v) {
		VMOVDQU64(row, emit.Place(base, refs.Offset(i*emit.RefBytes)))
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
		pause()
		topEven, topOdd := unzip(woven[i], woven[i+2])
		bottomEven, bottomOdd := unzip(woven[i+4], woven[i+6])
		columns[i], columns[i+4] = unzip(topEven, bottomEven)
		columns[i+2], columns[i+6] = unzip(topOdd, bottomOdd)
	}
	pause()
	return columns
}

// unzip returns the even and the odd 128-bit quarters of a followed by b.
func unzip(a, b reg.VecVirtual) (even, odd reg.VecVirtual) {
	even, odd = ZMM(), ZMM()
	VSHUFI64X2(U8(0b10_00_10_00), b, a, even)
	VSHUFI64X2(U8(0b11_01_11_01), b, a, odd)
	return even, odd
}
