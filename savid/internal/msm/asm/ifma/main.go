// Command ifma generates the AVX-512 IFMA kernel of package msm, which works on eight points at a
// time. The two passes are explained, and the functions declared with their types, in msm's
// batch_amd64.go and ifma_amd64.go.
package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // so that instructions read as assembly
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly
	"github.com/mmcloughlin/avo/reg"

	"github.com/colonnade-da/colonnade/savid/internal/msm/asm/emit"
)

// A slot has the layout of msm's ifmaSlot.
type slot struct{ x, y, numerator, denominator Mem }

const slotBytes = 4 * vectorBytes

func slotAt(m Mem) slot {
	return slot{m, m.Offset(vectorBytes), m.Offset(2 * vectorBytes), m.Offset(3 * vectorBytes)}
}

const (
	stepAddressBytes = 2 * lanes * emit.AddressBytes
	stepPairBytes    = 2 * lanes * emit.RefBytes
	// prefetchAhead is how many steps before their products points are asked for.
	prefetchAhead = 3
)

func main() {
	ConstraintExpr("amd64,!purego")
	beginChords()
	beginTangents()
	finish()
	mulVectors()
	squareVectors()
	Generate()
}

// fillChords finds d = x2 - x1 and n = y2 - y1.
func fillChords(s slot, addresses, pairs Mem) {
	second := addresses.Offset(emit.AddressBytes)
	gather(addresses, emit.PointX).store(s.x)
	gather(second, emit.PointX).sub(s.x).addModulus(2).carry().trim().store(s.denominator)
	gather(addresses, emit.PointY).negateWhere(pairs, emit.RefNegated).store(s.y)
	gather(second, emit.PointY).negateWhere(pairs, emit.RefNegated<<32).sub(s.y).addModulus(3).carry().store(s.numerator)
}

// multiplyIn multiplies the slot's numerator by the product, and the product by its denominator.
// The two products keep in step, so both have read the old one before it is overwritten.
func multiplyIn(s slot, product Mem, meanwhile ...func()) {
	weave(append(meanwhile,
		func() { mul(s.numerator, product).carry().store(s.numerator) },
		func() { mul(s.denominator, product).carry().store(product) },
	)...)
}

func beginChords() {
	TEXT("ifmaBeginChords", NOSPLIT, "func(slots, product, addresses, pairs *byte, steps int)")
	slots, product := emit.Pointer("slots"), emit.Pointer("product")
	addresses, pairs := emit.Pointer("addresses"), emit.Pointer("pairs")

	fillChords(slotAt(slots), addresses, pairs)
	emit.Repeat(func() {
		multiplyIn(slotAt(slots), product, func() {
			fillChords(slotAt(slots.Offset(slotBytes)), addresses.Offset(stepAddressBytes), pairs.Offset(stepPairBytes))
		}, func() {
			for i := range 2 * lanes {
				emit.Prefetch(addresses.Offset(prefetchAhead*stepAddressBytes + i*emit.AddressBytes))
				pause()
			}
		})
		emit.Advance(slots, slotBytes)
		emit.Advance(pairs, stepPairBytes)
		emit.Advance(addresses, stepAddressBytes)
	})
}

func beginTangents() {
	TEXT("ifmaBeginTangents", NOSPLIT, "func(slots, product, addresses *byte, steps int)")
	slots, product, addresses := emit.Pointer("slots"), emit.Pointer("product"), emit.Pointer("addresses")
	s := slotAt(slots)

	emit.Repeat(func() {
		// n = x^2 and d = y. The slope's factor of 3/2 comes in with the inverse.
		gather(addresses, emit.PointX).store(s.x)
		weave(func() { square(s.x).carry().store(s.numerator) }, func() {
			y := gather(addresses, emit.PointY)
			y.store(s.y)
			y.store(s.denominator)
		})
		multiplyIn(s, product)

		emit.Advance(slots, slotBytes)
		emit.Advance(addresses, stepAddressBytes)
	})
}

func finish() {
	TEXT("ifmaFinish", NOSPLIT, "func(last, inverse, arena, lastSums *byte, chords uint64, steps int)")
	last, inverse := emit.Pointer("last"), emit.Pointer("inverse")
	arena, sums := emit.Pointer("arena"), emit.Pointer("lastSums")
	chords := K()
	KMOVW(Load(Param("chords"), GP64()).(reg.GPVirtual).As32(), chords)
	s, next := slotAt(last), slotAt(last.Offset(-slotBytes))
	slope := s.numerator

	// The products that begin a step also turn its numerator into its slope.
	multiplyIn(s, inverse)
	emit.Repeat(func() {
		weave(func() {
			// x3 = s^2 - x1 - x2, where x2 is x1 + d on a chord and x1 on a tangent.
			x3 := square(slope).sub(s.x).sub(s.x).subWhere(chords, s.denominator).reduce()
			x3.subFrom(s.x).addModulus(2).carry().store(s.x)
			scatter(x3, arena.Offset(emit.PointX), sums)

			// y3 = s * (x1 - x3) - y1
			scatter(mul(s.x, slope).sub(s.y).reduce(), arena.Offset(emit.PointY), sums)
		}, func() {
			mul(next.numerator, inverse).carry().store(next.numerator)
			mul(next.denominator, inverse).carry().store(inverse)
		})
		emit.Advance(last, -slotBytes)
		emit.Advance(sums, -lanes*emit.RefBytes)
	})
}

func mulVectors() {
	TEXT("ifmaMul", NOSPLIT, "func(z, x, y *byte, steps int)")
	z, x, y := emit.Pointer("z"), emit.Pointer("x"), emit.Pointer("y")

	emit.Repeat(func() {
		mul(x, y).carry().store(z)
		emit.Advance(z, vectorBytes)
		emit.Advance(x, vectorBytes)
		emit.Advance(y, vectorBytes)
	})
}

func squareVectors() {
	TEXT("ifmaSquare", NOSPLIT, "func(z *byte, steps int)")
	z := emit.Pointer("z")

	emit.Repeat(func() {
		square(z).carry().store(z)
		emit.Advance(z, vectorBytes)
	})
}
