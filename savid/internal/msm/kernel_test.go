package msm

import (
	"math/rand/v2"
	"slices"
	"testing"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

func TestKernels(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) { inspect(newFixed(nil, p)).checkKernel(t) })
}

func (m *multiplier[P]) checkKernel(t *testing.T) {
	t.Helper()
	k := m.newKernel()
	t.Run("random pairs", func(t *testing.T) { checkRandomPairs(t, k) })
	t.Run("doubling", func(t *testing.T) { checkDoubling(t, k) })
	t.Run("equal and opposite", func(t *testing.T) { checkRefusal(t, k) })
	t.Run("extreme coordinates", func(t *testing.T) { checkExtremes(t, k) })
}

var batchSizes = []int{1, 3, 4, 5, 7, 8, 9, batchSize - 1, batchSize}

func converted[P any](k kernel[P], points []bls12381.G1Affine) []P {
	out := make([]P, len(points))
	for i := range points {
		out[i] = k.fromAffine(&points[i])
	}
	return out
}

// checkRandomPairs overwrites operands with sums, as the accumulator does.
func checkRandomPairs[P any](t *testing.T, k kernel[P]) {
	t.Helper()
	random := rand.New(seeded(20))
	plainTable, plainArena := testBases()[:batchSize], slices.Clone(testBases()[batchSize:2*batchSize])
	table, arena := converted(k, plainTable), converted(k, plainArena)
	pick := func(i int) (ref, bls12381.G1Affine) {
		r := tableRef(i) | ref(random.Uint32())&(negated|inArena|spendable)
		p := *lookUp(plainTable, plainArena, r)
		if r&negated != 0 {
			p.Neg(&p)
		}
		return r, p
	}
	for _, n := range batchSizes {
		pairs, sums, want := make([]pair, n), make([]ref, n), make([]bls12381.G1Affine, n)
		firsts := random.Perm(batchSize)
		for i := range pairs {
			a, p := pick(firsts[i])
			b, q := pick(firsts[(i+1)%batchSize])
			pairs[i], sums[i] = pair{a, b}, arenaRef(i)
			want[i].Add(&p, &q)
		}
		if !k.add(table, arena, pairs, sums) {
			t.Fatalf("refused %d pairs", n)
		}
		copy(plainArena, want)
		for i := range arena {
			if k.toAffine(&arena[i]) != plainArena[i] {
				t.Fatalf("point %d is wrong after %d pairs", i, n)
			}
		}
	}
}

func checkDoubling[P any](t *testing.T, k kernel[P]) {
	t.Helper()
	want := slices.Clone(testBases()[:batchSize])
	points := converted(k, want)
	for _, n := range batchSizes {
		k.double(points[:n])
		for i := range points {
			if i < n {
				want[i].Double(&want[i])
			}
			if k.toAffine(&points[i]) != want[i] {
				t.Fatalf("point %d is wrong after doubling %d", i, n)
			}
		}
	}
}

func checkRefusal[P any](t *testing.T, k kernel[P]) {
	t.Helper()
	const n = 19
	table, arena := converted(k, testBases()[:n+1]), converted(k, testBases()[:n])
	for bad := range n {
		for _, sign := range []ref{0, negated} {
			pairs, sums := make([]pair, n), make([]ref, n)
			for i := range pairs {
				pairs[i], sums[i] = pair{tableRef(i), tableRef(i + 1)}, arenaRef(i)
			}
			pairs[bad][1] = arenaRef(bad) | sign
			if k.add(table, arena, pairs, sums) {
				t.Fatalf("accepted pair %d with sign %d", bad, sign)
			}
		}
	}
}

// checkExtremes reaches carries and reductions that random points never would. The chord formula
// does not use the curve's equation, so any coordinates will do.
func checkExtremes[P any](t *testing.T, k kernel[P]) {
	t.Helper()
	var values []fp.Element
	for _, raw := range []fp.Element{{}, {1}, {1<<52 - 1}, {5: 1 << 44}, {5: 1 << 60}} {
		// Each kernel's limbs hold gnark's words times one of these.
		for _, scale := range []uint64{1, 1 << 6, 1 << 32} {
			var v fp.Element
			v.Div(&raw, new(fp.Element).SetUint64(scale))
			values = append(values, v, *new(fp.Element).Neg(&v))
		}
	}
	var points []bls12381.G1Affine
	for _, x := range values {
		for _, y := range values {
			points = append(points, bls12381.G1Affine{X: x, Y: y})
		}
	}
	table, arena := converted(k, points), make([]P, len(points))
	random := rand.New(seeded(21))
	for range 12 {
		var pairs []pair
		var sums []ref
		for i, j := range random.Perm(len(points)) {
			if points[i].X != points[j].X {
				signs := ref(random.Uint32())
				pairs = append(pairs, pair{tableRef(i) | signs&negated, tableRef(j) | signs>>1&negated})
				sums = append(sums, arenaRef(len(sums)))
			}
		}
		if !k.add(table, arena, pairs, sums) {
			t.Fatal("refused distinct points")
		}
		for i, p := range pairs {
			if k.toAffine(&arena[i]) != chord(points, p) {
				t.Fatalf("wrong sum for pair %x", p)
			}
		}
	}
	points = slices.DeleteFunc(points, func(p bls12381.G1Affine) bool { return p.Y.IsZero() })
	table = converted(k, points)
	k.double(table)
	for i, p := range points {
		if k.toAffine(&table[i]) != tangent(p) {
			t.Fatalf("wrong double of %v", p)
		}
	}
}

func chord(points []bls12381.G1Affine, p pair) bls12381.G1Affine {
	a, b := points[p[0].index()], points[p[1].index()]
	applySign(&a.Y, p[0])
	applySign(&b.Y, p[1])
	var slope, run fp.Element
	slope.Sub(&b.Y, &a.Y).Div(&slope, run.Sub(&b.X, &a.X))
	return alongLine(a, b, slope)
}

func tangent(p bls12381.G1Affine) bls12381.G1Affine {
	var slope, run fp.Element
	fp.MulBy3(slope.Square(&p.X))
	return alongLine(p, p, *slope.Div(&slope, run.Double(&p.Y)))
}

func alongLine(a, b bls12381.G1Affine, slope fp.Element) (sum bls12381.G1Affine) {
	sum.X.Square(&slope).Sub(&sum.X, &a.X).Sub(&sum.X, &b.X)
	sum.Y.Sub(&a.X, &sum.X).Mul(&sum.Y, &slope).Sub(&sum.Y, &a.Y)
	return sum
}
