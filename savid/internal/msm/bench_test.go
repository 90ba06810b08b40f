package msm

import (
	"fmt"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// benchmarkColumns times every path with its tables built, and gnark on the first few columns.
// Compare them by µs/column, with -cpu 1 for figures per core.
func benchmarkColumns(b *testing.B, columns []fr.Vector) {
	b.Helper()
	run := func(name string, n int, sum func([]fr.Vector)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				sum(columns[:n])
			}
			b.ReportMetric(b.Elapsed().Seconds()*1e6/float64(b.N*n), "µs/column")
		})
	}
	bases := testBases()
	run("gnark", min(len(columns), 4), func(c []fr.Vector) { gnarkSums(b, bases, c) })
	for _, p := range paths() {
		f := ready()[p.name]
		run(p.name, len(columns), func(c []fr.Vector) { f.Sums(c, nil) })
	}
}

func BenchmarkBlock(b *testing.B) {
	for _, shape := range [][2]int{
		{1, 1}, {8, 3}, {32, 12}, {128, 34}, {512, 133}, {1024, 265}, {2048, 529}, {1, 4096}, {8, 4096},
	} {
		b.Run(fmt.Sprintf("%dx%d", shape[0], shape[1]), func(b *testing.B) {
			benchmarkColumns(b, randomColumns(1, 31, repeated(shape[1], shape[0])...))
		})
	}
}

func BenchmarkContent(b *testing.B) {
	for _, content := range []struct {
		name   string
		column fr.Vector
	}{
		{"full-width", randomColumn(seeded(1), maxBases, fr.Bytes)},
		{"equal", repeated(randomColumn(seeded(1), 1, 31)[0], maxBases)},
		{"one-bucket", repeated(sameDigits(tiers[len(tiers)-1].window, 1), maxBases)},
		{"one-byte", packed("a", maxBases)},
		{"text", packed("It was the best of times, it was the worst of times. ", maxBases)},
	} {
		b.Run(content.name, func(b *testing.B) { benchmarkColumns(b, repeated(content.column, 4)) })
	}
}

// BenchmarkFreshFile commits to 22 MB in 86 columns, building the tables each time.
func BenchmarkFreshFile(b *testing.B) {
	bases, columns := testBases(), randomColumns(1, 31, append(repeated(maxBases, 172), repeated(61, 86)...)...)
	for _, p := range paths() {
		b.Run(p.name, func(b *testing.B) {
			for b.Loop() {
				newFixed(bases, p).Sums(columns, nil)
			}
		})
	}
}

func BenchmarkAllTables(b *testing.B) {
	bases := testBases()
	for _, p := range paths() {
		b.Run(p.name, func(b *testing.B) {
			for b.Loop() {
				withTables(bases, p)
			}
		})
	}
}

// BenchmarkVerifier times what a node does with the commitments of a block.
func BenchmarkVerifier(b *testing.B) {
	for _, n := range []int{4, fewestBatched, 128, 1024, maxBases} {
		points, scalars := testBases()[:n], randomColumn(seeded(1), n, fr.Bytes)
		roots, squares := make([]fp.Element, n), make([]fp.Element, n)
		for i := range squares {
			squares[i].Square(&points[i].Y)
		}
		for _, p := range paths() {
			run := func(name string, work func()) {
				b.Run(fmt.Sprintf("%d/%s/%s", n, p.name, name), func(b *testing.B) {
					for b.Loop() {
						work()
					}
				})
			}
			run("roots", func() { p.squareRoots(roots, squares) })
			run("subgroup", func() { p.inSubgroup(points) })
			run("sum", func() { p.sum(points, scalars) })
		}
	}
}
