// Command avx2 generates the AVX2 kernel of package msm, which works on four points at a time.
// Start at bounds.go, which says how large each value can be. The two passes are explained, and
// the functions declared with their types, in msm's batch_amd64.go and avx2_amd64.go.
package main

import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // so that instructions read as assembly
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // so that instructions read as assembly

	"github.com/colonnade-da/colonnade/savid/internal/msm/asm/emit"
)

// A slot has the layout of msm's avx2Slot. x and y are narrow, and the others may be wide.
type slot struct{ x, y, numerator, denominator packed }

const slotBytes = 4 * packedBytes

func slotAt(m Mem) slot {
	part := func(i int) packed { return packed(m.Offset(i * packedBytes)) }
	return slot{part(0), part(1), part(2), part(3)}
}

const (
	stepAddressBytes = 2 * lanes * emit.AddressBytes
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

// resolve serves both kernels.
func resolve() {
	TEXT("resolve", NOSPLIT, "func(addresses, pairs, table, arena *byte, steps int)")
	addresses, pairs := emit.Pointer("addresses"), emit.Pointer("pairs")
	table, arena := YMM(), YMM()
	VPBROADCASTQ(NewParamAddr("table", 16), table)
	VPBROADCASTQ(NewParamAddr("arena", 24), arena)

	emit.Repeat(func() {
		for half := range 2 {
			refs, base := YMM(), YMM()
			VPMOVZXDQ(pairs.Offset(half*lanes*emit.RefBytes), refs)
			VPSLLQ(U8(64-bits.Len(emit.RefInArena)), refs, base) // the flag becomes the sign bit
			VBLENDVPD(base, arena, table, base)
			VPSRLQ(U8(emit.RefShift), refs, refs)
			VPSLLQ(U8(emit.PointShift), refs, refs)
			VPADDQ(base, refs, refs)
			VMOVDQU(refs, addresses.Offset(half*ymmBytes))
		}
		emit.Advance(pairs, 2*lanes*emit.RefBytes)
		emit.Advance(addresses, stepAddressBytes)
	})
}

func beginChords() {
	TEXT("avx2BeginChords", NOSPLIT, "func(slots, product, addresses, pairs *byte, steps int)")
	slots, product := emit.Pointer("slots"), spread(emit.Pointer("product"))
	addresses, pairs := emit.Pointer("addresses"), emit.Pointer("pairs")
	f, s, second := newField(), slotAt(slots), addresses.Offset(emit.AddressBytes)
	prefetch := func(first int) {
		for i := range lanes {
			emit.Prefetch(addresses.Offset(prefetchAhead*stepAddressBytes + (first+i)*emit.AddressBytes))
		}
	}

	emit.Repeat(func() {
		// n = y2 - y1 and d = x2 - x1
		gather(addresses, emit.PointY).negateWhere(pairs, 0).store(s.y)
		gather(second, emit.PointY).negateWhere(pairs, 1).sub(s.y).store(s.numerator)
		gather(addresses, emit.PointX).store(s.x)
		gather(second, emit.PointX).sub(s.x).store(s.denominator)

		prefetch(0)
		f.mul(s.numerator, product).pack().store(s.numerator)
		prefetch(lanes)
		f.mul(s.denominator, product).spreadTo(product)

		emit.Advance(slots, slotBytes)
		emit.Advance(pairs, 2*lanes*emit.RefBytes)
		emit.Advance(addresses, stepAddressBytes)
	})
}

func beginTangents() {
	TEXT("avx2BeginTangents", NOSPLIT, "func(slots, product, scratch, addresses *byte, steps int)")
	slots, product := emit.Pointer("slots"), spread(emit.Pointer("product"))
	scratch, addresses := spread(emit.Pointer("scratch")), emit.Pointer("addresses")
	f, s := newField(), slotAt(slots)

	emit.Repeat(func() {
		// n = x^2 and d = y. The slope's factor of 3/2 comes in with the inverse.
		gather(addresses, emit.PointX).store(s.x)
		s.x.spreadTo(scratch)
		y := gather(addresses, emit.PointY)
		y.store(s.y)
		y.store(s.denominator)
		f.square(scratch).spreadTo(scratch)

		f.mul(scratch, product).pack().store(s.numerator)
		f.mul(s.denominator, product).spreadTo(product)

		emit.Advance(slots, slotBytes)
		emit.Advance(addresses, stepAddressBytes)
	})
}

func finish() {
	TEXT("avx2Finish", NOSPLIT, "func(last, inverse, scratch, arena, lastSums *byte, chords uint64, steps int)")
	last, inverse, slope := emit.Pointer("last"), spread(emit.Pointer("inverse")), spread(emit.Pointer("scratch"))
	arena, sums := emit.Pointer("arena"), emit.Pointer("lastSums")
	f, s := newField(), slotAt(last)
	spare := s.numerator // once the slope is known

	emit.Repeat(func() {
		f.mul(s.numerator, inverse).spreadTo(slope)

		// x1 + x2, where x2 is x1 + d on a chord and x1 on a tangent.
		chords := YMM()
		VPBROADCASTQ(NewParamAddr("chords", 40), chords)
		for w := range words {
			x1, sum := load(s.x.at(w)), YMM()
			VPAND(s.denominator.at(w), chords, sum)
			VPADDD(x1, sum, sum)
			VPADDD(x1, sum, sum)
			VMOVDQU(sum, spare.at(w))
		}
		f.mul(s.denominator, inverse).spreadTo(inverse)

		// x3 = s^2 - x1 - x2
		x3 := f.square(slope).minus(spare).pack()
		for w := range x3 {
			run := load(s.x.at(w))
			VPSUBD(x3[w], run, run)
			VMOVDQU(run, spare.at(w))
		}
		scatter(x3, arena, sums, emit.PointX)

		// y3 = s * (x1 - x3) - y1
		scatter(f.mul(spare, slope).minus(s.y).pack(), arena, sums, emit.PointY)

		emit.Advance(last, -slotBytes)
		emit.Advance(sums, -lanes*emit.RefBytes)
	})
}

func mulVectors() {
	TEXT("avx2Mul", NOSPLIT, "func(z, x, y *byte, steps int)")
	z, x, y, f := emit.Pointer("z"), emit.Pointer("x"), emit.Pointer("y"), newField()

	emit.Repeat(func() {
		f.mul(spread(x), spread(y)).spreadTo(spread(z))
		emit.Advance(z, spreadBytes)
		emit.Advance(x, spreadBytes)
		emit.Advance(y, spreadBytes)
	})
}

func squareVectors() {
	TEXT("avx2Square", NOSPLIT, "func(z *byte, steps int)")
	z, f := emit.Pointer("z"), newField()

	emit.Repeat(func() {
		f.square(spread(z)).spreadTo(spread(z))
		emit.Advance(z, spreadBytes)
	})
}
