// Command asm generates the AVX-512 IFMA kernel of package msm. It is a module of its own so
// that avo stays out of the main one. Run it with go generate in that package.
//
// The kernel adds eight pairs of affine points at a time, in two passes around one shared
// inversion. With slopes n_i/d_i and running products D_i = d_0 * ... * d_(i-1), the first pass
// records n_i*D_i and d_i. The second walks back, turning 1/D_(i+1) into the slope and 1/D_i.
// Plain products and squares serve for square roots. The functions are declared, with their
// types, in msm's ifma_amd64.go and roots_amd64.go.
package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // so that instructions read as assembly
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/reg"
)

// The layout of msm's ifmaPoint, slot and ref.
const (
	pointX     = 0
	pointY     = zmmBytes
	pointShift = 7

	slotX           = 0 * vectorBytes
	slotY           = 1 * vectorBytes
	slotNumerator   = 2 * vectorBytes
	slotDenominator = 3 * vectorBytes
	slotBytes       = 4 * vectorBytes

	refNegated = 1
	refInArena = 2
	refShift   = 4
	refBytes   = 4
)

const (
	addressBytes = 8
	// prefetchAhead is how many steps before their use points are asked for.
	prefetchAhead = 2
)

func main() {
	ConstraintExpr("amd64,!purego")
	resolve()
	beginChords()
	beginTangents()
	finish()
	mulVectors()
	squareVectors()
	Generate()
}

func resolve() {
	TEXT("resolve", NOSPLIT, "func(addresses, pairs, table, arena *byte, steps int)")
	addresses, pairs := pointer("addresses"), pointer("pairs")
	table, arena := ZMM(), ZMM()
	VPBROADCASTQ(pointer("table").Base, table)
	VPBROADCASTQ(pointer("arena").Base, arena)

	repeat(func() {
		for half := range 2 {
			refs, base, inArena := ZMM(), ZMM(), K()
			VPMOVZXDQ(pairs.Offset(half*lanes*refBytes), refs)
			VPTESTMQ_BCST(word(refInArena), refs, inArena)
			VPBLENDMQ(arena, table, inArena, base)
			VPSRLQ(U8(refShift), refs, refs)
			VPSLLQ(U8(pointShift), refs, refs)
			VPADDQ(base, refs, refs)
			VMOVDQU64(refs, addresses.Offset(half*zmmBytes))
		}
		advance(pairs, 2*lanes*refBytes)
		advance(addresses, 2*lanes*addressBytes)
	})
}

func beginChords() {
	TEXT("beginChords", NOSPLIT, "func(slots, product, addresses, pairs *byte, steps int)")
	slots, product := pointer("slots"), pointer("product")
	addresses, pairs := pointer("addresses"), pointer("pairs")
	second := addresses.Offset(addressBytes)

	repeat(func() {
		ahead := addresses.Offset(prefetchAhead * 2 * lanes * addressBytes)

		// d = x2 - x1
		x := gather(addresses, pointX)
		x.store(slots.Offset(slotX))
		d := gather(second, pointX).sub(x).addModulus(2).carry().trim()
		d.store(slots.Offset(slotDenominator))

		// n = y2 - y1
		y := gather(addresses, pointY).negateWhere(pairs, refNegated)
		y.store(slots.Offset(slotY))
		n := gather(second, pointY).negateWhere(pairs, refNegated<<32).sub(y).addModulus(3).carry()

		prefetch(ahead)
		mul(n, product).carry().store(slots.Offset(slotNumerator))
		prefetch(ahead.Offset(lanes * addressBytes))
		mul(load(slots.Offset(slotDenominator)), product).carry().store(product)

		advance(slots, slotBytes)
		advance(pairs, 2*lanes*refBytes)
		advance(addresses, 2*lanes*addressBytes)
	})
}

func beginTangents() {
	TEXT("beginTangents", NOSPLIT, "func(slots, product, addresses *byte, steps int)")
	slots, product, addresses := pointer("slots"), pointer("product"), pointer("addresses")

	repeat(func() {
		// d = 2y
		y := gather(addresses, pointY)
		y.store(slots.Offset(slotY))
		y.add(y).carry().store(slots.Offset(slotDenominator))

		// n = 3x^2
		x := gather(addresses, pointX)
		x.store(slots.Offset(slotX))
		xx := square(x)
		n := xx.add(xx).add(xx).carry()

		mul(n, product).carry().store(slots.Offset(slotNumerator))
		mul(load(slots.Offset(slotDenominator)), product).carry().store(product)

		advance(slots, slotBytes)
		advance(addresses, 2*lanes*addressBytes)
	})
}

func finish() {
	TEXT("finish", NOSPLIT, "func(last, inverse, arena, lastSums *byte, chords uint64, steps int)")
	slot, inverse := pointer("last"), pointer("inverse")
	arena, sums := pointer("arena"), pointer("lastSums")
	chords := K()
	KMOVW(Load(Param("chords"), GP64()).(reg.GPVirtual).As32(), chords)
	slope := slot.Offset(slotNumerator)

	repeat(func() {
		s := mul(load(slot.Offset(slotNumerator)), inverse).carry()
		s.store(slope)

		// x3 = s^2 - x1 - x2, where x2 is x1 + d on a chord and x1 on a tangent.
		ss := square(s)
		x1 := load(slot.Offset(slotX))
		x3 := ss.sub(x1).sub(x1).subWhere(chords, slot.Offset(slotDenominator)).reduce()
		run := x1.sub(x3).addModulus(2).carry()
		run.store(slot.Offset(slotX))
		scatter(x3, arena.Offset(pointX), sums)

		// Nothing here waits for this product, so it fills the gaps that the carries above leave.
		mul(load(slot.Offset(slotDenominator)), inverse).carry().store(inverse)

		// y3 = s * (x1 - x3) - y1
		y3 := mul(load(slot.Offset(slotX)), slope).sub(load(slot.Offset(slotY))).reduce()
		scatter(y3, arena.Offset(pointY), sums)

		advance(slot, -slotBytes)
		advance(sums, -lanes*refBytes)
	})
}

func mulVectors() {
	TEXT("mulVectors", NOSPLIT, "func(z, x, y *byte, steps int)")
	z, x, y := pointer("z"), pointer("x"), pointer("y")

	repeat(func() {
		mul(load(x), y).carry().store(z)
		advance(z, vectorBytes)
		advance(x, vectorBytes)
		advance(y, vectorBytes)
	})
}

func squareVectors() {
	TEXT("squareVectors", NOSPLIT, "func(z *byte, steps int)")
	z := pointer("z")

	repeat(func() {
		square(load(z)).carry().store(z)
		advance(z, vectorBytes)
	})
}

// repeat runs body as often as the parameter steps says, at least once, and returns.
func repeat(body func()) {
	steps := Load(Param("steps"), GP64())
	Label("step")
	body()
	DECQ(steps)
	JNZ(LabelRef("step"))
	VZEROUPPER()
	RET()
}
