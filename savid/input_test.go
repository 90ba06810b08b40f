package savid_test

import (
	"bytes"
	"errors"
	"io"
	"math/big"
	"slices"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/savid"
)

func TestImpossibleShapesAreRefusedEverywhere(t *testing.T) {
	for _, shape := range []savid.Shape{
		{}, {Columns: -1}, {Columns: savid.MaxColumns + 1}, {Mode: 3, Columns: 2}, {Mode: savid.ModeBlinded, Columns: 1},
		{Columns: 1, Size: -1}, {Columns: 1, Size: savid.MaxSize + 1}, {Mode: savid.ModeRaw, Columns: 1, Size: 33},
	} {
		_, read := savid.ReadMatrix(shape, bytes.NewReader(make([]byte, 64)))
		_, parsed := savid.ParseCommitments(shape, savid.Sum(shape, nil), nil)
		_, decoded := savid.Decode(shape, []savid.Chunk{{Entries: make([]byte, 32)}})
		if slices.Contains([]error{read, parsed, decoded}, nil) {
			t.Errorf("%+v: got %v, %v and %v", shape, read, parsed, decoded)
		}
	}
}

// A sender's word for the size must never be what makes a receiver allocate.
func TestShortInputUnderAHugeShapeIsRefused(t *testing.T) {
	shape := savid.Shape{Columns: 1, Size: savid.MaxSize}
	if _, err := savid.Decode(shape, []savid.Chunk{{Entries: make([]byte, 32)}}); err == nil {
		t.Error("one entry decodes to 64 GiB")
	}
	if _, err := savid.ParseCommitments(shape, savid.Sum(shape, make([]byte, 48)), make([]byte, 48)); err == nil {
		t.Error("one commitment covers 64 GiB")
	}
	if _, err := savid.ReadMatrix(savid.Shape{Columns: 1, Size: 9}, bytes.NewReader(make([]byte, 8))); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a short reader gives %v", err)
	}
}

func TestAskingForNothingGivesNothing(t *testing.T) {
	s := newSample(seeded(13), savid.ModeBytes, 3, 0)
	if len(must(s.matrix.Chunks(nil)))+len(must(s.matrix.Open()))+len(must(s.commitments.Check(nil)))+len(must(s.matrix.Bytes())) != 0 {
		t.Error("got something")
	}
}

// Privacy needs fresh randomness in every stripe's commitment, and in every row
// of every chunk that is handed out.
func TestBlindingHidesEveryStripeAndRow(t *testing.T) {
	const k = 3
	var seen [][]byte
	for range 2 {
		m := must(savid.NewMatrix(savid.ModeBlinded, k, make([]byte, (k-1)*4096*savid.PackedSize)))
		commitments := must(m.Commit(nil)).Bytes()
		if len(commitments) != k*2*48 {
			t.Fatalf("%d bytes of commitments, want two stripes", len(commitments))
		}
		seen = slices.AppendSeq(seen, slices.Chunk(commitments, 48))
		for _, chunk := range must(m.Chunks([]int{k, k + 1, savid.MaxChunks - 1})) {
			seen = slices.AppendSeq(seen, slices.Chunk(chunk.Entries, savid.EntrySize))
		}
	}
	slices.SortFunc(seen, bytes.Compare)
	if all := len(seen); len(slices.CompactFunc(seen, bytes.Equal)) != all {
		t.Error("a commitment or an entry of blinded zeros repeats")
	}
}

func FuzzCheckOpening(f *testing.F) {
	s := newSample(seeded(14), savid.ModeBytes, 2, 150)
	honest := must(s.matrix.Open(savid.Cell{Row: 1, Column: 1}))[0]
	entry := new(big.Int).SetBytes(honest.Entry[:])
	f.Add(1, 1, honest.Entry[:], honest.Proof[:])
	f.Add(1, 1, entry.Add(entry, fr.Modulus()).Bytes(), honest.Proof[:])
	f.Fuzz(func(t *testing.T, row, column int, entry, proof []byte) {
		at, opening := savid.Cell{Row: row, Column: column}, savid.Opening{}
		copy(opening.Entry[:], entry)
		copy(opening.Proof[:], proof)
		if s.commitments.CheckOpening(at, opening) == nil && opening != must(s.matrix.Open(at))[0] {
			t.Fatal("a cell has a second opening")
		}
	})
}

// Any k chunks of field elements are some matrix's, and code back to themselves.
func FuzzDecode(f *testing.F) {
	f.Add(uint8(0), uint8(2), uint16(40), uint16(0), uint16(1), append([]byte{0}, "some data"...))
	f.Add(uint8(2), uint8(5), uint16(300), uint16(3), uint16(7), bytes.Repeat([]byte{1}, 500))
	f.Fuzz(func(t *testing.T, mode, k uint8, size, first, step uint16, entries []byte) {
		shape := savid.Shape{Mode: savid.Mode(mode), Columns: int(k), Size: int64(size)}
		if shape.Validate() != nil {
			return
		}
		var chunks []savid.Chunk
		var indices []int
		for column := range slices.Chunk(slices.Concat(entries, make([]byte, shape.Columns*shape.ChunkSize()))[:shape.Columns*shape.ChunkSize()], shape.ChunkSize()) {
			chunks, indices = append(chunks, savid.Chunk{Index: int(first), Entries: column}), append(indices, int(first))
			first += step
		}
		m, err := savid.Decode(shape, chunks)
		if err != nil {
			return
		}
		same := func(a, b savid.Chunk) bool { return bytes.Equal(a.Entries, b.Entries) }
		if !slices.EqualFunc(must(m.Chunks(indices)), chunks, same) {
			t.Fatal("the matrix has other chunks")
		}
		if data, err := m.Bytes(); err == nil && shape.Mode != savid.ModeBlinded &&
			!slices.EqualFunc(must(must(savid.NewMatrix(shape.Mode, shape.Columns, data)).Chunks(indices)), chunks, same) {
			t.Fatal("two matrices hold the same bytes")
		}
	})
}
