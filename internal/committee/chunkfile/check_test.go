package chunkfile

import (
	"math/rand/v2"
	"testing"

	"github.com/colonnade-da/colonnade/savid"
)

func TestABandMatchesOnlyItsOwnRows(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	// Each of the two columns has two whole stripes and a short one.
	shape := savid.Shape{Columns: 2, Size: 2 * (2*savid.StripeRows + 5) * savid.PackedSize}
	matrix, err := savid.ReadMatrix(shape, rand.NewChaCha8([32]byte{}))
	check(err)
	commitments, err := matrix.Commit(nil)
	check(err)
	chunks, err := matrix.Chunks([]int{5})
	check(err)
	entries := chunks[0].Entries
	for first := range 3 {
		band, err := bandOf(commitments, first, 2)
		check(err)
		own := entries[first*stripeSize : min((first+2)*stripeSize, len(entries))]
		shifted := entries[savid.EntrySize:][:len(own)]
		bad, err := band.Check([]savid.Chunk{{Index: 5, Entries: own}, {Index: 5, Entries: shifted}})
		if err != nil || len(bad) != 1 || bad[0] != 1 {
			t.Errorf("from stripe %d on, the bad chunks are %v, with the error %v", first, bad, err)
		}
	}
}
