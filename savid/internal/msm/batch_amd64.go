//go:build !purego

package msm

import (
	"unsafe"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

// The vector kernels add a step of several pairs at a time, one pair in each lane, in two passes
// around one inversion. With slopes n_i/d_i and running products D_i = d_0 * ... * d_(i-1), the
// first pass leaves n_i*D_i and d_i in a slot for each step. The second pass walks back, and turns
// 1/D_(i+1) into the slope and 1/D_i.

const (
	mostLanes = 8
	// overrun is how many pairs past the last step the assembly may read the addresses of.
	overrun = 3 * mostLanes

	// The second pass is told which kind of line the first one began.
	allChords   = 1<<64 - 1
	allTangents = 0
)

// threeHalves is the factor that the first pass leaves out of a tangent's slope.
var threeHalves = *new(fp.Element).Div(new(fp.Element).SetUint64(3), new(fp.Element).SetUint64(2))

// A batch tells a vector kernel where its operands and sums are. Its points P are 128 bytes long.
type batch[P any] struct {
	addresses [batchSize + overrun][2]uintptr
	pairs     [batchSize + mostLanes]pair
	sums      [batchSize]ref
}

// resolve writes the addresses of the points in 4*steps pairs.
//
//go:noescape
func resolve(addresses *[2]uintptr, pairs *pair, table, arena unsafe.Pointer, steps int)

// setChords prepares to add pairs, and returns how many steps that takes.
func (b *batch[P]) setChords(table, arena []P, pairs []pair, sums []ref, lanes int) (steps int) {
	copy(b.pairs[:], pairs)
	copy(b.sums[:], sums)
	return b.locate(table, arena, len(pairs), lanes)
}

// setTangents prepares to double points in place, and returns how many steps that takes.
func (b *batch[P]) setTangents(points []P, lanes int) (steps int) {
	for i := range points {
		r := arenaRef(i)
		b.pairs[i], b.sums[i] = pair{r, r}, r
	}
	return b.locate(points, points, len(points), lanes)
}

// locate finds the points of the first n pairs. Idle lanes repeat the last pair, which writes the
// same sum to the same place. So does one more step, which a kernel may load but does not add.
func (b *batch[P]) locate(table, arena []P, n, lanes int) (steps int) {
	steps = ceilDiv(n, lanes)
	for i := n; i < steps*lanes; i++ {
		b.sums[i] = b.sums[n-1]
	}
	loaded := (steps + 1) * lanes
	for i := n; i < loaded; i++ {
		b.pairs[i] = b.pairs[n-1]
	}
	resolve(&b.addresses[0], &b.pairs[0], unsafe.Pointer(&table[0]), unsafe.Pointer(&arena[0]), loaded/4)
	return steps
}

// A vectorField is a kernel's arithmetic on vectors V, which hold a field element in each lane.
type vectorField[V any] struct {
	lanes int
	set   func(v *V, lane int, e fp.Element)
	get   func(v *V, lane int) fp.Element

	// Both work on as many vectors in a row as steps says.
	mul    func(z, x, y *V, steps int)
	square func(z *V, steps int)
}

// filled returns a vector with e in every lane.
func (f *vectorField[V]) filled(e fp.Element) (v V) {
	for lane := range f.lanes {
		f.set(&v, lane, e)
	}
	return v
}

// invert replaces each lane x of v by scale/x, or returns false if one is zero.
func (f *vectorField[V]) invert(v *V, scale fp.Element) bool {
	var elements, scratch [mostLanes]fp.Element
	for lane := range f.lanes {
		elements[lane] = f.get(v, lane)
	}
	if !invertScaled(elements[:f.lanes], scratch[:], scale) {
		return false
	}
	for lane := range f.lanes {
		f.set(v, lane, elements[lane])
	}
	return true
}
