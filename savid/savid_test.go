package savid_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/savid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sample is random data with its matrix, and commitments as a receiver has them.
type sample struct {
	data        []byte
	matrix      *savid.Matrix
	commitments *savid.Commitments
}

func randomData(random *rand.Rand, mode savid.Mode, size int) []byte {
	data := make([]byte, size)
	for i := range data {
		if mode != savid.ModeRaw || i%32 != 0 {
			data[i] = byte(random.Uint32())
		}
	}
	return data
}

func newSample(random *rand.Rand, mode savid.Mode, k, size int) sample {
	data := randomData(random, mode, size)
	m := must(savid.NewMatrix(mode, k, data))
	c := must(m.Commit(nil))
	return sample{data, m, must(savid.ParseCommitments(m.Shape(), c.Commitment(), c.Bytes()))}
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// shift adds delta to one entry, in the field.
func shift(chunk savid.Chunk, row int, delta int64) {
	var entry, step fr.Element
	entry.SetBytes(chunk.Entries[32*row:][:32])
	encoded := entry.Add(&entry, step.SetInt64(delta)).Bytes()
	copy(chunk.Entries[32*row:], encoded[:])
}

func TestAnyKChunksDecode(t *testing.T) {
	random := seeded(1)
	for _, k := range []int{1, 2, 3, 4, 5, 7, 8, 16, 22, 33, 64, 86, 300} {
		for _, mode := range []savid.Mode{savid.ModeBytes, savid.ModeRaw, savid.ModeBlinded} {
			if mode == savid.ModeBlinded && k == 1 {
				continue
			}
			size := random.IntN(k * 31 * 40)
			if mode == savid.ModeRaw {
				size -= size % 32
			}
			s := newSample(random, mode, k, size)
			for _, n := range []int{k, k + 1, 2 * k, 4 * k, savid.MaxChunks} {
				chunks := must(s.matrix.Chunks(random.Perm(n)[:k]))
				if bad := must(s.commitments.Check(chunks)); len(bad) > 0 {
					t.Fatalf("k=%d mode=%d n=%d: good chunks %v refused", k, mode, n, bad)
				}
				if got := must(must(savid.Decode(s.matrix.Shape(), chunks)).Bytes()); !bytes.Equal(got, s.data) {
					t.Fatalf("k=%d mode=%d n=%d: decoded other data", k, mode, n)
				}
				if _, err := savid.Decode(s.matrix.Shape(), append(chunks[1:], chunks[1:]...)); err == nil {
					t.Fatalf("k=%d: decoded from k-1 distinct chunks", k)
				}
			}
		}
	}
}

func TestCheckNamesExactlyTheBadChunks(t *testing.T) {
	damages := map[string]func(*rand.Rand, *savid.Chunk){
		"changed entry":  func(r *rand.Rand, c *savid.Chunk) { shift(*c, r.IntN(len(c.Entries)/32), 1) },
		"wrong index":    func(_ *rand.Rand, c *savid.Chunk) { c.Index += 100 },
		"negative index": func(_ *rand.Rand, c *savid.Chunk) { c.Index = -1 },
		"huge index":     func(_ *rand.Rand, c *savid.Chunk) { c.Index += 1 << 32 },
		"short":          func(_ *rand.Rand, c *savid.Chunk) { c.Entries = c.Entries[32:] },
		"extra zero row": func(_ *rand.Rand, c *savid.Chunk) { c.Entries = append(c.Entries, make([]byte, 32)...) },
		"entry plus the order": func(_ *rand.Rand, c *savid.Chunk) {
			sum := fr.Modulus()
			sum.Add(sum, fr.Modulus().SetBytes(c.Entries[:32])).FillBytes(c.Entries[:32])
		},
		"errors that cancel within a chunk": func(_ *rand.Rand, c *savid.Chunk) { shift(*c, 0, 5); shift(*c, 1, -5) },
	}
	for name, damage := range damages {
		t.Run(name, func(t *testing.T) {
			random := seeded(2)
			for _, k := range []int{2, 5, 16} {
				s := newSample(random, savid.ModeBytes, k, k*31*6)
				chunks := must(s.matrix.Chunks(random.Perm(4 * k)))
				want := random.Perm(len(chunks))[:1+random.IntN(3)]
				slices.Sort(want)
				for _, i := range want {
					damage(random, &chunks[i])
				}
				if got := must(s.commitments.Check(chunks)); !slices.Equal(got, want) {
					t.Errorf("k=%d: bad chunks %v, want %v", k, got, want)
				}
			}
		})
	}
}

func TestCheckFindsAnyNumberOfBadChunks(t *testing.T) {
	random := seeded(11)
	s := newSample(random, savid.ModeBytes, 3, 500)
	for count := range 13 {
		chunks, want := must(s.matrix.Chunks(random.Perm(12))), random.Perm(12)[:count]
		for n, i := range want {
			if n%4 == 3 {
				chunks[i].Entries = nil
			} else {
				shift(chunks[i], 0, 1)
			}
		}
		slices.Sort(want)
		if got := must(s.commitments.Check(chunks)); !slices.Equal(got, want) {
			t.Errorf("bad chunks %v, want %v", got, want)
		}
	}
}

// Equal columns have equal commitments, and empty ones the identity.
func TestRepetitiveDataPasses(t *testing.T) {
	const k, rows = 200, 3
	for _, data := range [][]byte{
		make([]byte, k*rows*31),
		bytes.Repeat([]byte{7}, k*rows*31),
		append(bytes.Repeat([]byte{7}, k*rows*15), make([]byte, k*rows*16)...),
	} {
		m := must(savid.NewMatrix(savid.ModeBytes, k, data))
		c := must(m.Commit(nil))
		chunks := must(m.Chunks(seeded(12).Perm(4 * k)[:15]))
		shift(chunks[9], 1, 1)
		if bad := must(must(savid.ParseCommitments(m.Shape(), c.Commitment(), c.Bytes())).Check(chunks)); !slices.Equal(bad, []int{9}) {
			t.Errorf("bad chunks %v, want only the changed one", bad)
		}
	}
}

func TestErrorsThatCancelUnderEqualWeightsAreRefused(t *testing.T) {
	s := newSample(seeded(3), savid.ModeBytes, 4, 2000)
	for _, indices := range [][]int{{0, 1}, {2, 9}, {7, 13}, {9, 9}} {
		chunks := must(s.matrix.Chunks(indices))
		shift(chunks[0], 3, 7)
		shift(chunks[1], 3, -7)
		if bad := must(s.commitments.Check(chunks)); len(bad) != 2 {
			t.Errorf("chunks %v: only %v refused", indices, bad)
		}
	}
}

func TestSwappedStripesAreRefused(t *testing.T) {
	s := newSample(seeded(4), savid.ModeBytes, 2, 2*2*4096*31)
	for _, chunk := range must(s.matrix.Chunks([]int{0, 5})) {
		swapped := savid.Chunk{Index: chunk.Index, Entries: slices.Concat(chunk.Entries[4096*32:], chunk.Entries[:4096*32])}
		if bad := must(s.commitments.Check([]savid.Chunk{chunk, swapped})); !slices.Equal(bad, []int{1}) {
			t.Errorf("chunk %d: bad = %v, want only the swapped one", chunk.Index, bad)
		}
	}
}

func TestCommitmentsMustMatchCAndShape(t *testing.T) {
	s := newSample(seeded(5), savid.ModeBytes, 4, 1000)
	shape, c, encoded := s.matrix.Shape(), s.commitments.Commitment(), s.commitments.Bytes()
	swapped := slices.Concat(encoded[48:96], encoded[:48], encoded[96:])
	if _, err := savid.ParseCommitments(shape, c, swapped); err == nil {
		t.Error("swapped commitments match C")
	}
	resummed := must(savid.ParseCommitments(shape, savid.Sum(shape, swapped), swapped))
	if bad := must(resummed.Check(must(s.matrix.Chunks([]int{0, 2, 9})))); !slices.Equal(bad, []int{0, 2}) {
		t.Errorf("against swapped commitments, bad = %v", bad)
	}
	for _, other := range []savid.Shape{{Columns: 4, Size: 999}, {Columns: 2, Size: 1000}, {Mode: savid.ModeBlinded, Columns: 4, Size: 1000}} {
		if _, err := savid.ParseCommitments(other, c, encoded); err == nil {
			t.Errorf("C also fits %+v", other)
		}
	}
	long := slices.Concat(encoded, encoded[:48])
	if _, err := savid.ParseCommitments(shape, savid.Sum(shape, long), long); err == nil {
		t.Error("a fifth commitment is accepted for four columns")
	}
}

func TestInvalidPointsAreRefused(t *testing.T) {
	outside := bls.GeneratePointNotInG1(fp.NewElement(3))
	outsideBytes := new(bls.G1Affine).FromJacobian(&outside).Bytes()
	for name, point := range map[string][]byte{
		"outside the subgroup":  outsideBytes[:],
		"marked uncompressed":   make([]byte, 48),
		"identity with payload": append([]byte{0xc0}, bytes.Repeat([]byte{1}, 47)...),
		"x above the modulus":   append([]byte{0x9f}, bytes.Repeat([]byte{0xff}, 47)...),
	} {
		for _, k := range []int{2, 128} { // many points are tested through random sums
			s := newSample(seeded(6), savid.ModeBytes, k, 31*k)
			encoded := slices.Concat(s.commitments.Bytes()[:48*(k-1)], point)
			forged := must(savid.ParseCommitments(s.matrix.Shape(), savid.Sum(s.matrix.Shape(), encoded), encoded))
			if _, err := forged.Check(must(s.matrix.Chunks([]int{0}))); err == nil {
				t.Errorf("k=%d: a point %s is accepted", k, name)
			}
		}
	}
}

func TestTrailingZerosChangeTheCommitment(t *testing.T) {
	seen := map[savid.Commitment]int{}
	for size := range 70 {
		c := must(must(savid.NewMatrix(savid.ModeBytes, 2, make([]byte, size))).Commit(nil)).Commitment()
		if other, ok := seen[c]; ok {
			t.Fatalf("%d and %d zeros share a commitment", size, other)
		}
		seen[c] = size
	}
}

func TestMatrixThatIsNoByteStringDecodesAndNamesItsEntry(t *testing.T) {
	for _, test := range []struct {
		mode   savid.Mode
		offset int
		want   savid.NotBytesError
	}{
		{savid.ModeBytes, 0, savid.NotBytesError{Row: 1, Column: 1}},
		{savid.ModeBytes, 31, savid.NotBytesError{Row: 0, Column: 2, Padding: true}},
		{savid.ModeBytes, 5, savid.NotBytesError{Row: 1, Column: 2, Padding: true}},
		{savid.ModeRaw, 5, savid.NotBytesError{Row: 1, Column: 2, Padding: true}},
		{savid.ModeBlinded, 0, savid.NotBytesError{Row: 2, Column: 0}},
		{savid.ModeBlinded, 9, savid.NotBytesError{Row: 3, Column: 1, Padding: true}},
	} {
		s := newSample(seeded(7), test.mode, 3, 128)
		shape, columns := s.matrix.Shape(), must(s.matrix.Chunks([]int{0, 1, 2}))
		entry := columns[test.want.Column].Entries[32*test.want.Row:][:32]
		entry[test.offset] = 1
		decoded := must(savid.Decode(shape, must(must(savid.Decode(shape, columns)).Chunks([]int{4, 7, 9}))))
		if got := must(decoded.Chunks([]int{test.want.Column}))[0]; !bytes.Equal(got.Entries, columns[test.want.Column].Entries) {
			t.Errorf("%+v: the matrix did not come back", test)
		}
		_, whole := decoded.Bytes()
		_, single := shape.Unpack(savid.Cell{Row: test.want.Row, Column: test.want.Column}, [32]byte(entry))
		for _, err := range []error{whole, single} {
			if flaw, ok := errors.AsType[*savid.NotBytesError](err); !ok || *flaw != test.want {
				t.Errorf("%+v: got %v", test, err)
			}
		}
	}
}

func TestRawEntryAtTheOrderIsRefused(t *testing.T) {
	if _, err := savid.NewMatrix(savid.ModeRaw, 1, fr.Modulus().Bytes()); err == nil {
		t.Error("the order of the field was reduced")
	}
}

func TestOpeningProvesOnlyItsOwnCell(t *testing.T) {
	s := newSample(seeded(8), savid.ModeBytes, 2, 2*4100*31)
	at := savid.Cell{Row: 4097, Column: 1}
	opening := must(s.matrix.Open(at))[0]
	if err := s.commitments.CheckOpening(at, opening); err != nil {
		t.Fatal(err)
	}
	for _, other := range []savid.Cell{{Row: 1, Column: 1}, {Row: 4097}, {Row: 4098, Column: 1}, {Row: 4100}, {Row: -1}, {Column: 2}} {
		if s.commitments.CheckOpening(other, opening) == nil {
			t.Errorf("the opening also holds at %+v", other)
		}
	}
	opening.Entry[31]++
	if s.commitments.CheckOpening(at, opening) == nil {
		t.Error("a changed entry opens")
	}
}

func FuzzCheck(f *testing.F) {
	s := newSample(seeded(9), savid.ModeBytes, 2, 100)
	shape := s.matrix.Shape()
	f.Add(s.commitments.Bytes(), 5, must(s.matrix.Chunks([]int{5}))[0].Entries)
	f.Fuzz(func(t *testing.T, encoded []byte, index int, entries []byte) {
		commitments, err := savid.ParseCommitments(shape, savid.Sum(shape, encoded), encoded)
		if err != nil {
			return
		}
		bad, err := commitments.Check([]savid.Chunk{{Index: index, Entries: entries}})
		if err == nil && len(bad) == 0 && bytes.Equal(encoded, s.commitments.Bytes()) &&
			!bytes.Equal(entries, must(s.matrix.Chunks([]int{index}))[0].Entries) {
			t.Fatal("a forged chunk passes")
		}
	})
}
