package rs

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

func randomVector(random *rand.Rand, n int) fr.Vector {
	v := make(fr.Vector, n)
	for i := range v {
		v[i] = fr.Element{random.Uint64(), random.Uint64(), random.Uint64(), random.Uint64() >> 2}
	}
	return v
}

func encoded(v fr.Vector) (entries []byte) {
	for i := range v {
		entries = append(entries, v[i].Marshal()...)
	}
	return entries
}

// byDefinition sums the columns with Lagrange's weights, one entry at a time.
func byDefinition(c Code, columns []fr.Vector, index int) fr.Vector {
	if index < c.columns {
		return columns[index]
	}
	a, one, span := Points(c.position(index)+1), fr.One(), fr.NewElement(uint64(c.span))
	x, chunk := a[c.position(index)], make(fr.Vector, len(columns[0]))
	var factor, weight, term fr.Element
	factor.Exp(x, big.NewInt(int64(c.span))).Sub(&factor, &one).Div(&factor, &span)
	for j, column := range columns {
		weight.Sub(&x, &a[j]).Div(&a[j], &weight).Mul(&weight, &factor)
		for row := range column {
			chunk[row].Add(&chunk[row], term.Mul(&column[row], &weight))
		}
	}
	return chunk
}

func encode(c Code, columns []fr.Vector, indices []int) [][]byte {
	chunks := make([][]byte, len(indices))
	for i := range chunks {
		chunks[i] = make([]byte, len(columns[0])*fr.Bytes)
	}
	c.Encode(columns, indices, chunks)
	return chunks
}

// eachCode has matrices of one row, and of whole tiles and a part.
func eachCode(test func(random *rand.Rand, c Code, columns []fr.Vector)) {
	random := rand.New(rand.NewPCG(1, 0))
	for _, k := range []int{1, 2, 3, 8, 13, 86, 257} {
		c := New(k)
		for _, height := range []int{1, c.tileRows() + 3} {
			test(random, c, slices.Collect(slices.Chunk(randomVector(random, k*height), height)))
		}
	}
}

func TestEncodeFollowsTheDefinition(t *testing.T) {
	eachCode(func(random *rand.Rand, c Code, columns []fr.Vector) {
		for _, coded := range []int{0, 1, c.mostDirect(), c.mostDirect() + 1} {
			indices := []int{random.IntN(c.columns)}
			for range coded {
				indices = append(indices, c.columns+random.IntN(3*c.columns))
			}
			for i, chunk := range encode(c, columns, indices) {
				if !bytes.Equal(chunk, encoded(byDefinition(c, columns, indices[i]))) {
					t.Fatalf("k=%d: chunk %d of %v is wrong", c.columns, indices[i], indices)
				}
			}
		}
	})
}

func TestDecodeUndoesEncode(t *testing.T) {
	eachCode(func(random *rand.Rand, c Code, columns []fr.Vector) {
		k, height := c.columns, len(columns[0])
		for _, from := range []struct{ first, count int }{{0, k}, {0, k + 1}, {k, k}, {0, 4 * k}} {
			indices := random.Perm(from.count)[:k]
			for i := range indices {
				indices[i] += from.first
			}
			decoded := slices.Collect(slices.Chunk(make(fr.Vector, k*height), height))
			c.Decode(decoded, indices, encode(c, columns, indices))
			if !slices.EqualFunc(decoded, columns, fr.Vector.Equal) {
				t.Fatalf("k=%d: chunks %v decode to another matrix", k, indices)
			}
		}
	})
}

func TestVanishingIsTheProductOfDifferences(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 0))
	for _, n := range []int{1, 2, 4, 64} {
		f, roots := New(n).newTransformer(1, 1), randomVector(random, n)
		for i, got := range f.vanishing(roots) {
			want := fr.One()
			for _, root := range roots {
				want.Mul(&want, root.Sub(&f.points[i], &root))
			}
			if got != want {
				t.Errorf("%d roots: wrong value at point %d", n, i)
			}
		}
	}
}

func TestEntriesAreThoseOfGnark(t *testing.T) {
	v := randomVector(rand.New(rand.NewPCG(3, 0)), 19)
	for i, value := range []int64{0, 1, -1} {
		v[i].SetInt64(value)
	}
	entries, back := make([]byte, len(v)*fr.Bytes), make(fr.Vector, len(v))
	WriteEntries(entries, v, back)
	ReadEntries(back, encoded(v))
	if !bytes.Equal(entries, encoded(v)) || !back.Equal(v) {
		t.Errorf("%v is written as %x and read as %v", v, entries, back)
	}
}
