package inclusion

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/savid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// noise is valid in every mode.
func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	for i := 0; i < size; i += savid.EntrySize {
		data[i] &= 0x3f
	}
	return data
}

type committed struct {
	data        []byte
	matrix      *savid.Matrix
	commitments *savid.Commitments
}

func commit(mode savid.Mode, columns, size int) committed {
	data := noise(size)
	matrix := must(savid.NewMatrix(mode, columns, data))
	return committed{data, matrix, must(matrix.Commit(nil))}
}

// prove returns a proof that has been through its file.
func (c committed) prove(t *testing.T, offset, length int) *Range {
	t.Helper()
	proof := must(ParseRange(must(must(ProveRange(c.matrix, c.commitments, int64(offset), int64(length))).File())))
	if data, err := proof.Check(); err != nil || !bytes.Equal(data, c.data[offset:][:length]) {
		t.Fatalf("%d bytes at %d of %+v gave %d, with the error %v", length, offset, proof.Shape, len(data), err)
	}
	return proof
}

var modes = []savid.Mode{savid.ModeBytes, savid.ModeRaw, savid.ModeBlinded}

func TestAnyRangeIsProved(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 5))
	for range 30 {
		mode, size := modes[random.IntN(3)], 1+random.IntN(600)
		if mode == savid.ModeRaw {
			size += -size & 31
		}
		c, offset := commit(mode, 2+random.IntN(6), size), random.IntN(size)
		if c.prove(t, offset, 1+random.IntN(min(size-offset, 100))).EVMProof() == nil {
			t.Error("a short range has no proof for a contract")
		}
		c.prove(t, size-1, 1)
	}
}

func TestRangesAcrossStripesAndColumns(t *testing.T) {
	for _, mode := range modes {
		c := commit(mode, 2, 520_000)
		width, perStripe, perColumn := 31, 4096, c.matrix.Shape().Rows()
		switch mode {
		case savid.ModeRaw:
			width = 32
		case savid.ModeBlinded:
			perStripe, perColumn = 4095, 2*4095 // it has one column of data
		case savid.ModeBytes:
		}
		for _, edge := range []int{perStripe * width, perColumn * width} {
			if stripes := len(c.prove(t, edge-3, 6).stripes); stripes != 2 {
				t.Errorf("in mode %d, the bytes around %d lie in %d stripes", mode, edge, stripes)
			}
		}
		long := c.prove(t, perStripe*width-40, perStripe*width+80)
		if blinded := mode == savid.ModeBlinded; long.EVMProof() != nil || !long.stripes[1].whole() || long.stripes[0].whole() == blinded {
			t.Errorf("in mode %d, a long range has the wrong kinds of evidence", mode)
		}
		c.prove(t, 0, len(c.data))
	}
}

func TestOnlyWhatFitsInATransactionIsForAContract(t *testing.T) {
	for _, mode := range []savid.Mode{savid.ModeBytes, savid.ModeBlinded} {
		c := commit(mode, 2, 260*savid.PackedSize)
		for entries, fits := range map[int]bool{256: true, 257: false} {
			proof := must(ProveRange(c.matrix, c.commitments, 0, int64(entries*savid.PackedSize)))
			if size := len(proof.EVMProof()); (size > 0) != fits {
				t.Errorf("in mode %d, %d entries give a contract %d bytes", mode, entries, size)
			}
		}
	}
}

func TestEveryChangeToARangeIsNoticed(t *testing.T) {
	c := commit(savid.ModeBytes, 3, 12_000)
	other := commit(savid.ModeBytes, 3, 12_001)
	for _, length := range []int{70, 8000} {
		for name, change := range map[string]func(*Range){
			"another C":               func(r *Range) { r.Commitment[0]++ },
			"another mode":            func(r *Range) { r.Shape.Mode = savid.ModeRaw },
			"another k":               func(r *Range) { r.Shape.Columns++ },
			"another size":            func(r *Range) { r.Shape.Size-- },
			"another column's offset": func(r *Range) { r.Offset -= int64(r.Shape.Rows()) * savid.PackedSize },
			"past the end":            func(r *Range) { r.Length = r.Shape.Size },
			"an overflowing offset":   func(r *Range) { r.Offset = 1<<63 - 1 },
			"no length":               func(r *Range) { r.Length = 0 },
			"a changed entry":         func(r *Range) { r.stripes[0].Entries[31]++ },
			"an entry too few":        func(r *Range) { r.stripes[0].Entries = r.stripes[0].Entries[32:] },
			"an unreduced entry":      func(r *Range) { r.stripes[0].Entries[0] = 0xff },
			"swapped stripes":         func(r *Range) { slices.Reverse(r.stripes) },
			"a stripe too few":        func(r *Range) { r.stripes = r.stripes[1:] },
			"other proofs":            func(r *Range) { r.stripes[0].Proofs = r.commitments[:len(r.stripes[0].Proofs)%96+48] },
			"another matrix": func(r *Range) {
				r.Commitment, r.Shape, r.commitments = other.commitments.Commitment(), other.matrix.Shape(), other.commitments.Bytes()
			},
		} {
			proof := c.prove(t, 3990, length)
			change(proof)
			if _, err := proof.Check(); err == nil {
				t.Errorf("%d bytes passed with %s", length, name)
			}
		}
	}
}

func TestEntriesThatAreNoBytesProveNone(t *testing.T) {
	raw := commit(savid.ModeRaw, 1, 64)
	proof := raw.prove(t, 0, 10)
	proof.Shape = savid.Shape{Columns: 1, Size: 62}
	proof.Commitment = savid.Sum(proof.Shape, proof.commitments)
	if _, err := proof.Check(); !errors.As(err, new(*savid.NotBytesError)) {
		t.Errorf("got %v", err)
	}
}

func TestVersion1Range(t *testing.T) {
	file := must(os.ReadFile("testdata/v1/range.proof"))
	if again := must(commit(savid.ModeBytes, 2, 200).prove(t, 100, 40).File()); !bytes.Equal(again, file) {
		t.Errorf("it is now written as %s", again)
	}
	if evm := must(ParseRange(file)).EVMProof(); !bytes.Equal(evm, must(os.ReadFile("testdata/v1/range.evm"))) {
		t.Errorf("a contract now gets %x", evm)
	}
	saved := "\ufeff" + strings.NewReplacer("\n", "\r\n", "0X", "").Replace(strings.ToUpper(string(file)))
	if data, err := must(ParseRange([]byte(saved))).Check(); err != nil || !bytes.Equal(data, noise(200)[100:140]) {
		t.Errorf("as an editor saves it, it gives %x, with the error %v", data, err)
	}
}

func TestVersion1RangesOfEveryKind(t *testing.T) {
	for name, want := range map[string][]byte{
		"raw": noise(192)[100:140], "blinded": noise(200)[100:140], "stripes": noise(8200)[100:8100],
	} {
		file := must(os.ReadFile("testdata/v1/" + name + ".proof"))
		proof := must(ParseRange(file))
		if data, err := proof.Check(); err != nil || !bytes.Equal(data, want) {
			t.Errorf("%s.proof gives %d bytes, with the error %v", name, len(data), err)
		}
		if again := must(proof.File()); !bytes.Equal(again, file) {
			t.Errorf("%s.proof is now written as %s", name, again)
		}
	}
}

func FuzzRange(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/v1/range.proof")))
	c := commit(savid.ModeBytes, 2, 200)
	f.Fuzz(func(t *testing.T, file []byte) {
		proof, err := ParseRange(file)
		if err != nil {
			return
		}
		if data, err := proof.Check(); err == nil && proof.Commitment == c.commitments.Commitment() && !bytes.Equal(data, c.data[proof.Offset:][:proof.Length]) {
			t.Fatalf("it proves %x at %d", data, proof.Offset)
		}
	})
}
