package chaindb

import (
	"crypto/ed25519"
	"log/slog"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/store"
)

// A peer that asks for a column of each part must not have the node hold them all.
func TestAColumnDoesNotKeepItsPartInMemory(t *testing.T) {
	log := slog.New(slog.DiscardHandler)
	home, err := store.Open(t.TempDir(), store.Owner{}, log)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = home.Close() }()
	block, err := chain.Seal(chain.Header{Height: 1}, make([]byte, 64<<10), ed25519.NewKeyFromSeed(make([]byte, 32)))
	if err != nil {
		t.Fatal(err)
	}
	db, e := New(home, log).Chain(chain.Hash{}), Entry{Header: block.Header}
	if err := db.Write(func(b *Batch) error { return b.PutBlock(&e, block) }); err != nil {
		t.Fatal(err)
	}
	chunks, err := db.Chunks(t.Context(), e, []int{0})
	if err != nil || len(chunks) != 1 || cap(chunks[0].Entries) > 2*len(chunks[0].Entries) {
		t.Errorf("got %v, or a slice of a larger buffer", err)
	}
}
