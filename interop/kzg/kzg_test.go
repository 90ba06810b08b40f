package kzg

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	ckzg "github.com/ethereum/c-kzg-4844/v2/bindings/go"

	"github.com/colonnade-da/colonnade/interop/internal/reference"
	"github.com/colonnade-da/colonnade/savid"
)

const stripeRows = ckzg.FieldElementsPerBlob

func TestMain(m *testing.M) {
	if err := reference.LoadCKZG(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func randomData(seed byte, shape savid.Shape) []byte {
	data := make([]byte, shape.Size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	for at := 0; shape.Mode == savid.ModeRaw && at < len(data); at += savid.EntrySize {
		data[at] %= 0x73 // the first byte of the field's order
	}
	return data
}

// blobs cuts a column into stripes and fills the last with zeros.
func blobs(column savid.Chunk) []ckzg.Blob {
	stripes := make([]ckzg.Blob, (len(column.Entries)+ckzg.BytesPerBlob-1)/ckzg.BytesPerBlob)
	for s := range stripes {
		copy(stripes[s][:], column.Entries[s*ckzg.BytesPerBlob:])
	}
	return stripes
}

// eachMatrix covers every mode with short columns, many columns and several stripes.
func eachMatrix(t *testing.T, test func(t *testing.T, m *savid.Matrix, c *savid.Commitments)) {
	t.Helper()
	for seed, shape := range []savid.Shape{
		{Mode: savid.ModeBytes, Columns: 1},
		{Mode: savid.ModeBytes, Columns: 3, Size: 100},
		{Mode: savid.ModeBytes, Columns: 64, Size: 64*34*31 - 5},
		{Mode: savid.ModeBytes, Columns: 24, Size: 24 * 265 * 31},
		{Mode: savid.ModeBytes, Columns: 5, Size: 5 * (2*stripeRows + 61) * 31},
		{Mode: savid.ModeRaw, Columns: 7, Size: 7 * 133 * 32},
		{Mode: savid.ModeRaw, Columns: 2, Size: 2 * (stripeRows + 1) * 32},
		{Mode: savid.ModeBlinded, Columns: 4, Size: 1000},
		{Mode: savid.ModeBlinded, Columns: 3, Size: 2 * stripeRows * 31},
	} {
		t.Run(fmt.Sprintf("mode %d, %dx%d", shape.Mode, shape.Columns, shape.Rows()), func(t *testing.T) {
			m := must(savid.NewMatrix(shape.Mode, shape.Columns, randomData(byte(seed), shape)))
			test(t, m, must(m.Commit(nil)))
		})
	}
}

func TestCommitmentsAreThoseOfCKZG(t *testing.T) {
	eachMatrix(t, func(t *testing.T, m *savid.Matrix, c *savid.Commitments) {
		var want []byte
		for j := range m.Shape().Columns {
			stripes := blobs(must(m.Chunks([]int{j}))[0])
			for s := range stripes {
				commitment := must(ckzg.BlobToKZGCommitment(&stripes[s]))
				want = append(want, commitment[:]...)
			}
		}
		if !bytes.Equal(c.Bytes(), want) {
			t.Errorf("commitments = %x, c-kzg's = %x", c.Bytes(), want)
		}
	})
}

func TestRawColumnIsABlob(t *testing.T) {
	data := randomData(20, savid.Shape{Mode: savid.ModeRaw, Size: ckzg.BytesPerBlob})
	got := must(must(savid.NewMatrix(savid.ModeRaw, 1, data)).Commit(nil)).Bytes()
	if want := must(ckzg.BlobToKZGCommitment((*ckzg.Blob)(data))); !bytes.Equal(got, want[:]) {
		t.Errorf("commitment = %x, c-kzg's = %x", got, want)
	}
}

func TestOpeningsAreThoseOfCKZG(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	eachMatrix(t, func(t *testing.T, m *savid.Matrix, c *savid.Commitments) {
		rows, columns := m.Shape().Rows(), m.Shape().Columns
		cells := []savid.Cell{{}, {Row: rows - 1, Column: columns - 1}}
		for first := 0; first < rows; first += stripeRows {
			row := first + random.IntN(min(stripeRows, rows-first))
			cells = append(cells, savid.Cell{Row: row, Column: random.IntN(columns)})
		}
		for i, opening := range must(m.Open(cells...)) {
			at := cells[i]
			commitment, z, err := c.Locate(at)
			if err != nil {
				t.Fatal(err)
			}
			if !must(ckzg.VerifyKZGProof(commitment, z, opening.Entry, opening.Proof)) {
				t.Errorf("c-kzg refuses the opening of %+v", at)
			}
			changed := opening.Entry
			changed[savid.EntrySize-1] ^= 1
			if must(ckzg.VerifyKZGProof(commitment, z, changed, opening.Proof)) {
				t.Errorf("c-kzg accepts another entry at %+v", at)
			}

			stripes := blobs(must(m.Chunks([]int{at.Column}))[0])
			proof, y, err := ckzg.ComputeKZGProof(&stripes[at.Row/stripeRows], z)
			if err != nil || opening != (savid.Opening{Entry: y, Proof: proof}) {
				t.Errorf("c-kzg opens %+v differently (error: %v)", at, err)
			}
		}
	})
}
