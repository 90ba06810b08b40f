package chaindb

import (
	"errors"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/store"
)

// The keys and bytes are those that a home holds, and must be read alike for good.
func TestIdempotencyKeysKeepTheirFormat(t *testing.T) {
	key, content := strings.Repeat("k", 32), strings.Repeat("c", 32)
	pinned := map[string]string{
		"/0100000000000000/keyed/1/" + strings.Repeat("6b", 32): key + content + "\x00\x00\x00\x00\x00\x00\x01\x02" + "\x00\x00\x00\x03",
		"/0100000000000000/keys/0000000000000102":               key,
	}
	want := Keyed{Key: chain.Hash([]byte(key)), Content: chain.Hash([]byte(content)), Height: 0x102, Record: 3}
	home, db := openHome(t, t.TempDir())
	var stored store.Batch
	for name, value := range pinned {
		stored.Put(name, []byte(value))
	}
	if err := home.Apply(&stored); err != nil {
		t.Fatal(err)
	}
	if got, err := db.Keyed(want.Key); err != nil || got != want {
		t.Errorf("it read %+v, %v", got, err)
	}
	if err := db.Write(func(b *Batch) error { b.dropKeyed(want.Height); return nil }); err != nil {
		t.Fatal(err)
	}
	for name := range pinned {
		if _, err := home.Get(name); !errors.Is(err, store.ErrNotFound) {
			t.Errorf("%s outlives its block: %v", name, err)
		}
	}
}
