package msm

import (
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

// batchSize is the most additions that share one inversion. More would push the kernel's
// scratch space out of the second-level cache.
const batchSize = 2048

// A kernel does batched affine arithmetic on points in a form P of its choosing, none of them
// the identity. It owns scratch space, so one goroutine uses it at a time.
type kernel[P any] interface {
	fromAffine(p *bls12381.G1Affine) P
	toAffine(p *P) bls12381.G1Affine

	// add writes the sum of pairs[i] to the arena at sums[i], for 1 to batchSize pairs. It reads
	// every operand before it writes any sum. If the points of some pair are equal or opposite it
	// writes nothing and returns false.
	add(table, arena []P, pairs []pair, sums []ref) bool

	// double doubles 1 to batchSize points in place.
	double(points []P)
}

// A ref names a point in the table or in the arena of partial sums. The zero ref names none.
// The assembly depends on this layout.
type ref uint32

const (
	negated ref = 1 << iota // the point's opposite is meant
	inArena
	spendable // nothing else refers to the point, so adding it frees its place
	present

	refShift = iota
)

type pair [2]ref

func tableRef(i int) ref { return ref(i)<<refShift | present }
func arenaRef(i int) ref { return tableRef(i) | inArena }

func (r ref) index() int { return int(r >> refShift) }

// lookUp returns the point that r names, ignoring its sign.
func lookUp[P any](table, arena []P, r ref) *P {
	if r&inArena != 0 {
		table = arena
	}
	return &table[r.index()]
}

// signedPoint returns the point that r names, with its sign.
func signedPoint[P any](k kernel[P], table, arena []P, r ref) bls12381.G1Affine {
	p := k.toAffine(lookUp(table, arena, r))
	applySign(&p.Y, r)
	return p
}

// addAny is the kernel's add for up to batchSize pairs whose points may be equal or opposite, which
// the chord formula cannot take. It returns the positions, in order, of the pairs that cancel, and
// writes no sum for those. It takes at most a few times as long as add, whatever the points are.
func addAny[P any](k kernel[P], table, arena []P, pairs []pair, sums []ref) (cancelled []int) {
	if len(pairs) == 0 || k.add(table, arena, pairs, sums) {
		return nil
	}
	var chords []pair
	var doubled []P
	var chordSums, doubledSums []ref
	for i, operands := range pairs {
		switch p, q := signedPoint(k, table, arena, operands[0]), signedPoint(k, table, arena, operands[1]); {
		case p.X != q.X:
			chords, chordSums = append(chords, operands), append(chordSums, sums[i])
		case p.Y == q.Y:
			doubled, doubledSums = append(doubled, k.fromAffine(&p)), append(doubledSums, sums[i])
		default:
			cancelled = append(cancelled, i)
		}
	}
	if len(chords) > 0 {
		k.add(table, arena, chords, chordSums)
	}
	if len(doubled) > 0 {
		k.double(doubled)
	}
	for i, sum := range doubledSums {
		arena[sum.index()] = doubled[i]
	}
	return cancelled
}

// invertScaled replaces each v[i] by scale/v[i] with one inversion, using prefixes as scratch
// space. If some v[i] is zero it changes none and returns false.
func invertScaled(v, prefixes []fp.Element, scale fp.Element) bool {
	product := fp.One()
	for i := range v {
		prefixes[i] = product
		product.Mul(&product, &v[i])
	}
	if product.IsZero() {
		return false
	}
	inverse := invert(&product)
	inverse.Mul(&inverse, &scale)
	for i := len(v) - 1; i >= 0; i-- {
		prefixes[i].Mul(&prefixes[i], &inverse)
		inverse.Mul(&inverse, &v[i])
		v[i] = prefixes[i]
	}
	return true
}
