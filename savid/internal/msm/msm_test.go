package msm

import (
	"bytes"
	"fmt"
	"math/big"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/consensys/gnark-crypto/ecc"
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// testBases have no linear relation that a test could stumble on.
var testBases = sync.OnceValue(func() []bls12381.G1Affine {
	_, _, generator, _ := bls12381.Generators()
	return bls12381.BatchScalarMultiplicationG1(&generator, randomColumn(seeded(0), maxBases, fr.Bytes))
})

func seeded(seed byte) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{seed}) }

func randomColumn(random *rand.ChaCha8, height, scalarBytes int) fr.Vector {
	column, buf := make(fr.Vector, height), make([]byte, scalarBytes)
	for i := range column {
		_, _ = random.Read(buf)
		column[i].SetBytes(buf)
	}
	return column
}

func randomColumns(seed byte, scalarBytes int, heights ...int) []fr.Vector {
	random, columns := seeded(seed), make([]fr.Vector, len(heights))
	for i, height := range heights {
		columns[i] = randomColumn(random, height, scalarBytes)
	}
	return columns
}

func repeated[T any](v T, n int) []T { return slices.Repeat([]T{v}, n) }

// packed fills a column with pattern, 31 bytes to a scalar.
func packed(pattern string, height int) fr.Vector {
	data := bytes.Repeat([]byte(pattern), ceilDiv(31*height, len(pattern)))
	column := make(fr.Vector, height)
	for i := range column {
		column[i].SetBytes(data[31*i:][:31])
	}
	return column
}

func gnarkSums(tb testing.TB, bases []bls12381.G1Affine, columns []fr.Vector) []bls12381.G1Affine {
	tb.Helper()
	sums := make([]bls12381.G1Affine, len(columns))
	for i, column := range columns {
		if _, err := sums[i].MultiExp(bases[:len(column)], column, ecc.MultiExpConfig{}); err != nil {
			tb.Fatal(err)
		}
	}
	return sums
}

func checkSums(t *testing.T, f *Fixed, columns []fr.Vector, want []bls12381.G1Affine) {
	t.Helper()
	var finished atomic.Int64
	got := f.Sums(columns, func(n int) { finished.Add(int64(n)) })
	if len(got) != len(columns) || int(finished.Load()) != len(columns) {
		t.Errorf("%d sums and %d reported for %d columns", len(got), finished.Load(), len(columns))
		return
	}
	for i := range got {
		if got[i] != want[i] {
			t.Errorf("column %d, of height %d, differs from gnark's", i, len(columns[i]))
		}
	}
}

// inspectable lets tests reach into a multiplier of any kernel.
type inspectable interface {
	buildTables()
	sweeper(c window) engine
	tableRows() [len(tiers)]int
	checkKernel(t *testing.T)
	checkSubsetSums(t *testing.T)
}

func inspect(f *Fixed) inspectable {
	m, _ := f.engine.(inspectable)
	return m
}

func (m *multiplier[P]) buildTables() {
	for i, tier := range tiers {
		m.tables[i].entries = m.extend(nil, tier.window, min(tier.height, len(m.bases)))
	}
}

func (m *multiplier[P]) tableRows() (rows [len(tiers)]int) {
	for i, tier := range tiers {
		rows[i] = len(m.tables[i].entries) / tier.window.digits()
	}
	return rows
}

func withTables(bases []bls12381.G1Affine, p path) *Fixed {
	f := newFixed(bases, p)
	inspect(f).buildTables()
	return f
}

// ready returns a Fixed for testBases on each path, with every table built.
var ready = sync.OnceValue(func() map[string]*Fixed {
	byPath := map[string]*Fixed{}
	for _, p := range paths() {
		byPath[p.name] = withTables(testBases(), p)
	}
	return byPath
})

func eachPath(t *testing.T, test func(t *testing.T, p path)) {
	t.Helper()
	for _, p := range paths() {
		t.Run(p.name, func(t *testing.T) { test(t, p) })
	}
}

// checkTables checks columns on every path, with their tables and without.
func checkTables(t *testing.T, columns []fr.Vector) {
	t.Helper()
	want := gnarkSums(t, testBases(), columns)
	eachPath(t, func(t *testing.T, p path) {
		checkSums(t, ready()[p.name], columns, want)
		for i, column := range columns {
			if got := p.sum(testBases()[:len(column)], column); *new(bls12381.G1Affine).FromJacobian(&got) != want[i] {
				t.Errorf("column %d, of height %d, differs from gnark's without a table", i, len(column))
			}
		}
	})
}

func TestRandomColumns(t *testing.T) {
	heights := []int{0, 1, 2, 3, 61, 265, 529, maxBases}
	for _, tier := range tiers[:len(tiers)-1] {
		heights = append(heights, tier.height, tier.height+1)
	}
	checkTables(t, append(randomColumns(1, 31, heights...), randomColumns(2, fr.Bytes, heights...)...))
}

func TestManyShortColumns(t *testing.T) {
	checkTables(t, randomColumns(3, 31, slices.Repeat([]int{3, 34, 12, 20, 0}, 40)...))
}

func TestSkewedColumns(t *testing.T) {
	var one, minusOne fr.Element
	minusOne.Neg(one.SetOne())
	for _, tier := range tiers {
		t.Run(fmt.Sprint(tier.height), func(t *testing.T) {
			height := tier.height
			nearOrder, sparse := make(fr.Vector, height), make(fr.Vector, height)
			for i := range nearOrder {
				nearOrder[i].SetInt64(int64(-1 - i))
			}
			sparse[height/2], sparse[height-1] = one, minusOne
			checkTables(t, []fr.Vector{
				make(fr.Vector, height), sparse, nearOrder,
				repeated(one, height), repeated(minusOne, height),
				repeated(randomColumn(seeded(4), 1, fr.Bytes)[0], height),
				repeated(sameDigits(tier.window, 1), height),
				packed("\xff", height), packed("It was the best of times. ", height),
			})
		})
	}
}

// sameDigits returns the scalar whose windows below bit 250 all hold d.
func sameDigits(c window, d int) (scalar fr.Element) {
	v := new(big.Int)
	for range 250 / c {
		v.Lsh(v, uint(c)).Add(v, big.NewInt(int64(d)))
	}
	return *scalar.SetBigInt(v)
}

func TestDigitsAtTheirLimits(t *testing.T) {
	var columns []fr.Vector
	for i, tier := range tiers {
		height, half := 1, tier.window.buckets()
		if i > 0 {
			height += tiers[i-1].height
		}
		for _, d := range []int{half - 1, half, half + 1, 2*half - 1} {
			column := make(fr.Vector, height)
			column[height-1] = sameDigits(tier.window, d)
			columns = append(columns, column)
		}
	}
	checkTables(t, columns)
}

func TestRelatedBases(t *testing.T) {
	const height = 100
	g := testBases()[0]
	var opposite bls12381.G1Affine
	opposite.Neg(&g)
	powers, multiples := repeated(g, height), repeated(g, height)
	for i := 1; i < height; i++ {
		powers[i].Double(&powers[i-1])
		multiples[i].Add(&multiples[i-1], &g)
	}
	columns := randomColumns(5, fr.Bytes, 1, 2, 16, 40, height)
	for _, n := range []int{2, 3, 40, height} {
		columns = append(columns, repeated(columns[0][0], n), repeated(fr.One(), n))
	}
	for name, bases := range map[string][]bls12381.G1Affine{
		"equal":     repeated(g, height),
		"opposite":  slices.Repeat([]bls12381.G1Affine{g, opposite}, height/2),
		"powers":    powers,
		"multiples": multiples,
	} {
		t.Run(name, func(t *testing.T) {
			want := gnarkSums(t, bases, columns)
			eachPath(t, func(t *testing.T, p path) {
				checkSums(t, withTables(bases, p), columns, want)
				for i := range columns {
					checkSums(t, newFixed(bases, p), columns[i:i+1], want[i:i+1])
				}
			})
		})
	}
}

func TestFewColumnsOnManyCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(7))
	columns := randomColumns(6, fr.Bytes, maxBases-1, 1000, 0)
	clear(columns[0][:2000])
	if segments, _ := cut(columns, 7); len(segments) < 7 {
		t.Errorf("%d segments for 7 cores", len(segments))
	}
	want := gnarkSums(t, testBases(), columns)
	eachPath(t, func(t *testing.T, p path) {
		checkSums(t, ready()[p.name], columns, want)
		checkSums(t, newFixed(testBases(), p), columns, want)
	})
}

func TestColumnsAreNotModified(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) {
		columns := randomColumns(10, fr.Bytes, 50)
		ready()[p.name].Sums(columns, nil)
		if !columns[0].Equal(randomColumns(10, fr.Bytes, 50)[0]) {
			t.Error("the column changed")
		}
	})
}

func TestNothingToSum(t *testing.T) {
	checkSums(t, New(nil), nil, nil)
	checkSums(t, New(nil), []fr.Vector{nil}, []bls12381.G1Affine{{}})
}

func TestMisusePanics(t *testing.T) {
	for name, misuse := range map[string]func(){
		"too many bases":  func() { New(make([]bls12381.G1Affine, maxBases+1)) },
		"unequal lengths": func() { Sum(testBases()[:2], nil) },
		"long column":     func() { New(testBases()[:2]).Sums(randomColumns(11, 31, 3), nil) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			misuse()
		})
	}
}
