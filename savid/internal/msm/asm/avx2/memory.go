package main

import (
	"fmt"
	"math/bits"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // so that instructions read as assembly
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/reg"

	"github.com/colonnade-da/colonnade/savid/internal/msm/asm/emit"
)

const (
	lanes    = 4
	ymmBytes = 32
	// words is how many 64-bit words the limbs of an element fill. Half of the last means nothing.
	words       = (limbs + 1) / 2
	packedBytes = words * ymmBytes
	spreadBytes = limbs * ymmBytes
)

// broadcast is a constant with a whole vector for each of the values.
func broadcast(name string, values ...uint64) Mem {
	var all []uint64
	for _, v := range values {
		all = append(all, v, v, v, v)
	}
	return emit.Words(name, all...)
}

// everyHalf is a constant with v in both halves of every word.
func everyHalf(v int32) Mem {
	half := uint64(uint32(v))
	return broadcast(fmt.Sprintf("halves%x", half), half<<32|half)
}

// A limbSource is four elements in memory.
type limbSource interface {
	// limb loads limb i of each element into the low half of a word.
	limb(i int) reg.VecVirtual
}

// A spread has one limb in the low half of each word, where a multiplication can read it directly.
type spread Mem

func (s spread) at(i int) Mem              { return Mem(s).Offset(i * ymmBytes) }
func (s spread) limb(i int) reg.VecVirtual { return load(s.at(i)) }

// A packed has two limbs in each word, which halves the memory and the work of adding.
type packed Mem

func (p packed) at(word int) Mem { return Mem(p).Offset(word * ymmBytes) }

func (p packed) limb(i int) reg.VecVirtual {
	if i%2 == 0 {
		return load(p.at(i / 2))
	}
	v := YMM()
	VMOVSHDUP(p.at(i/2), v)
	return v
}

func (p packed) spreadTo(z spread) {
	for i := range limbs {
		VMOVDQU(p.limb(i), z.at(i))
	}
}

func load(m Mem) reg.VecVirtual {
	v := YMM()
	VMOVDQU(m, v)
	return v
}

// A vector is a packed in registers.
type vector [words]reg.VecVirtual

func (v vector) store(p packed) {
	for w := range v {
		VMOVDQU(v[w], p.at(w))
	}
}

// sub subtracts p in place.
func (v vector) sub(p packed) vector {
	for w := range v {
		VPSUBD(p.at(w), v[w], v[w])
	}
	return v
}

// negateWhere negates, in place, the lanes whose ref says so. side is 0 or 1, for the first or the
// second ref of each of four pairs.
func (v vector) negateWhere(pairs Mem, side int) vector {
	signs := YMM()
	if side == 0 {
		VMOVSLDUP(pairs, signs)
	} else {
		VMOVSHDUP(pairs, signs)
	}
	VPSLLD(U8(32-bits.Len(emit.RefNegated)), signs, signs) // the flag becomes the sign bit
	VPOR(everyHalf(1), signs, signs)
	for w := range v {
		VPSIGND(signs, v[w], v[w])
	}
	return v
}

// gather loads one coordinate of four points, found at every other address.
func gather(addresses Mem, coordinate int) (v vector) {
	var points [lanes]Mem
	for i := range points {
		points[i] = emit.Follow(addresses.Offset(2 * i * emit.AddressBytes)).Offset(coordinate)
	}
	for w := 0; w < words; w += 2 {
		var halves [2]reg.VecVirtual // two words of the even lanes, and of the odd ones
		for i := range halves {
			halves[i] = YMM()
			VBROADCASTI128(points[i].Offset(8*w), halves[i])
			VINSERTI128(U8(1), points[i+2].Offset(8*w), halves[i], halves[i])
		}
		v[w] = YMM()
		VPUNPCKLQDQ(halves[1], halves[0], v[w])
		if w+1 < words {
			v[w+1] = YMM()
			VPUNPCKHQDQ(halves[1], halves[0], v[w+1])
		}
	}
	return v
}

// scatter stores lane i of v as one coordinate of the point that refs[i] names.
func scatter(v vector, arena, refs Mem, coordinate int) {
	var points [lanes]Mem
	for i := range points {
		points[i] = emit.Place(arena, refs.Offset(i*emit.RefBytes)).Offset(coordinate)
	}
	for w := 0; w < words; w += 2 {
		halves, next := [2]reg.VecVirtual{YMM(), YMM()}, v[min(w+1, words-1)]
		VPUNPCKLQDQ(next, v[w], halves[0])
		VPUNPCKHQDQ(next, v[w], halves[1])
		for i, half := range halves {
			VMOVDQU(half.AsX(), points[i].Offset(8*w))
			VEXTRACTI128(U8(1), half, points[i+2].Offset(8*w))
		}
	}
}
