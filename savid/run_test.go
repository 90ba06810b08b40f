package savid_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/savid"
)

// The data spans stripes and passes, where entries stop lying side by side.
// Unpack finds an entry's place by arithmetic of its own.
func TestLongDataLiesWhereUnpackLooks(t *testing.T) {
	for _, mode := range []savid.Mode{savid.ModeBytes, savid.ModeRaw, savid.ModeBlinded} {
		const k = 7
		data := randomData(seeded(10), mode, 70_001*savid.EntrySize)
		m := must(savid.NewMatrix(mode, k, data))
		var unpacked []byte
		for j := range k {
			column := must(m.Chunks([]int{j}))[0].Entries
			for row := range m.Shape().Rows() {
				entry := [savid.EntrySize]byte(column[row*savid.EntrySize:])
				unpacked = append(unpacked, must(m.Shape().Unpack(savid.Cell{Row: row, Column: j}, entry))...)
			}
		}
		if !bytes.Equal(unpacked, data) || !bytes.Equal(must(m.Bytes()), data) {
			t.Errorf("mode %d: the matrix holds other data", mode)
		}
	}
}

func TestFirstUnreducedEntryIsNamed(t *testing.T) {
	data := make([]byte, 80_000*savid.EntrySize)
	for _, entry := range []int{66_001, 66_002, 79_000} {
		fr.Modulus().FillBytes(data[entry*savid.EntrySize:][:savid.EntrySize])
	}
	if _, err := savid.NewMatrix(savid.ModeRaw, 3, data); err == nil || !strings.HasPrefix(err.Error(), "entry 66001 ") {
		t.Errorf("got %v, want an error about entry 66001", err)
	}
}
