package savid_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"testing"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/savid"
)

func vectorData(size int, raw bool) []byte {
	var data []byte
	for counter := uint64(0); len(data) < size; counter++ {
		digest := sha256.Sum256(binary.BigEndian.AppendUint64(nil, counter))
		if raw {
			digest[0] &= 0x3f
		}
		data = append(data, digest[:]...)
	}
	return data[:size]
}

func TestVectors(t *testing.T) {
	var vectors []struct {
		Size, Columns, Rows int
		Raw                 bool
		Commitment          savid.Commitment
		ColumnCommitments   []hexutil.Bytes       `json:"column_commitments"`
		ChunkSHA256         map[int]hexutil.Bytes `json:"chunk_sha256"`
		Opening             struct {
			Row, Column int
			Z, Y, Proof hexutil.Bytes
		}
	}
	if err := json.Unmarshal(must(os.ReadFile("testdata/codec.json")), &vectors); err != nil || len(vectors) != 12 {
		t.Fatalf("loaded %d vectors, want 12: %v", len(vectors), err)
	}
	for _, v := range vectors {
		t.Run(fmt.Sprintf("%d bytes in %d columns", v.Size, v.Columns), func(t *testing.T) {
			same := func(what string, got, want []byte) {
				t.Helper()
				if !bytes.Equal(got, want) {
					t.Errorf("%s = %x, want %x", what, got, want)
				}
			}
			mode := savid.ModeBytes
			if v.Raw {
				mode = savid.ModeRaw
			}
			m := must(savid.NewMatrix(mode, v.Columns, vectorData(v.Size, v.Raw)))
			commitments := must(m.Commit(nil))
			if m.Shape().Rows() != v.Rows || commitments.Commitment() != v.Commitment {
				t.Errorf("%d rows and C = %s, want %d and %s", m.Shape().Rows(), commitments.Commitment(), v.Rows, v.Commitment)
			}
			var columns []byte
			for _, h := range v.ColumnCommitments {
				columns = append(columns, h...)
			}
			same("column commitments", commitments.Bytes(), columns)
			for index, want := range v.ChunkSHA256 {
				chunks := must(m.Chunks([]int{index}))
				sum := sha256.Sum256(chunks[0].Entries)
				same(fmt.Sprint("hash of chunk ", index), sum[:], want)
				if bad := must(commitments.Check(chunks)); len(bad) > 0 {
					t.Errorf("chunk %d is refused", index)
				}
			}
			at := savid.Cell{Row: v.Opening.Row, Column: v.Opening.Column}
			opening := must(m.Open(at))[0]
			_, z, _ := commitments.Locate(at)
			same("z", z[:], v.Opening.Z)
			same("y", opening.Entry[:], v.Opening.Y)
			same("proof", opening.Proof[:], v.Opening.Proof)
			if err := commitments.CheckOpening(at, opening); err != nil {
				t.Error(err)
			}
		})
	}
}
