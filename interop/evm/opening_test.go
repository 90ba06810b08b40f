package evm

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto/kzg4844"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

type opening struct {
	Commitment  hexutil.Bytes `json:"column_commitment"`
	Z, Y, Proof hexutil.Bytes
	Input       hexutil.Bytes `json:"precompile_input"`
}

func (o opening) input() []byte {
	hash := kzg4844.CalcBlobHashV1(sha256.New(), (*kzg4844.Commitment)(o.Commitment))
	return slices.Concat(hash[:], o.Z, o.Y, o.Commitment, o.Proof)
}

func TestPointEvaluationAcceptsOpenings(t *testing.T) {
	// Three columns of two stripes, the last entry of which is padding.
	const rows, columns = 4100, 3
	packed := randomData((rows*columns - 1) * 31)
	var entries []byte
	for piece := range slices.Chunk(packed, 31) {
		entries = append(append(entries, 0), piece...)
	}
	raw := slices.Clone(entries)
	for at := 0; at < len(raw); at += 32 {
		raw[at] = 0x72 // just below the first byte of the field's order
	}
	for mode, test := range map[string]struct {
		file, entries []byte
		flags         []string
	}{"bytes": {packed, entries, nil}, "raw": {raw, raw, []string{"--raw"}}} {
		path, matrix := fileWith(t, test.file), slices.Concat(test.entries, make([]byte, 32))
		for _, at := range []struct{ row, column int }{{0, 0}, {1234, 1}, {4095, 1}, {4096, 0}, {rows - 1, columns - 1}} {
			t.Run(fmt.Sprintf("%s, row %d of column %d", mode, at.row, at.column), func(t *testing.T) {
				o := parse[opening](t, binaries.Run(t, "savid", append([]string{
					"open", "--json", "--columns", strconv.Itoa(columns), "--row", strconv.Itoa(at.row), "--column", strconv.Itoa(at.column), path,
				}, test.flags...)...))
				if want := matrix[32*(at.column*rows+at.row):][:32]; !bytes.Equal(o.Y, want) {
					t.Errorf("y is %s, and the entry %x", o.Y, want)
				}
				if _, err := pointEvaluation.Run(o.Input); err != nil || !bytes.Equal(o.Input, o.input()) {
					t.Errorf("the precompile says %v to %s; the parts make %x", err, o.Input, o.input())
				}
				o.Y[31] ^= 1
				if _, err := pointEvaluation.Run(o.input()); err == nil {
					t.Error("the precompile accepts another entry")
				}
			})
		}
	}
}

func TestPointEvaluationAcceptsAnEmptyColumn(t *testing.T) {
	// Its commitment and its proof are both the point at infinity.
	o := parse[opening](t, binaries.Run(t, "savid", "open", "--json", "--columns", "2", "--row", "0", "--column", "1", fileWith(t, []byte{7})))
	if _, err := pointEvaluation.Run(o.Input); err != nil || o.Commitment[0] != 0xc0 {
		t.Errorf("the precompile says %v to %s", err, o.Input)
	}
}
