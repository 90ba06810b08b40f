package chaindb

import (
	"log/slog"
	"reflect"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

// The bytes are those that a home holds, and must be read alike for good.
func TestTheRulesMemoryKeepsItsFormat(t *testing.T) {
	const pinned = "\x08\x01\x10\x02\x18\x03\x22\x04\x04\x05\x07\x08\x2a\x02\x06\x06\x32\x05\x0a\x01p\x10\x09\x38\x0a\x40\x0b"
	want := verdict.Memory{
		Heard: time.Unix(0, 1), Left: time.Unix(0, 2), Lead: 11, Seen: 3, Proven: time.Unix(0, 10), Heads: map[string]uint64{"p": 9},
		Missed: heights.Set{{First: 4, Last: 5}, {First: 7, Last: 8}}, Owed: heights.Set{{First: 6, Last: 6}},
	}
	log := slog.New(slog.DiscardHandler)
	home, err := store.Open(t.TempDir(), store.Owner{}, log)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = home.Close() }()
	db := New(home, log).Chain(chain.Hash{1})
	if err := db.Write(func(b *Batch) error { b.PutMemory(want); return nil }); err != nil {
		t.Fatal(err)
	}
	if written, err := home.Get("/0100000000000000/memory"); err != nil || string(written) != pinned {
		t.Errorf("it wrote %q, %v", written, err)
	}
	if got, found, err := db.Memory(); err != nil || !found || !reflect.DeepEqual(got, want) {
		t.Errorf("it read %+v, %v", got, err)
	}
}
