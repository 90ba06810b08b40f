package chaindb

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/store"
)

func openHome(t *testing.T, dir string) (*store.Home, *DB) {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	home, err := store.Open(dir, store.Owner{}, log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = home.Close() })
	return home, New(home, log).Chain(chain.Hash{1})
}

func TestDamageToAVitalRecordStopsAllWrites(t *testing.T) {
	dir := t.TempDir()
	home, db := openHome(t, dir)
	write := func(b *Batch) error { b.PutProof(make([]byte, 2000)); return nil } // long enough for a blob file
	if err := errors.Join(db.Write(write), home.Close()); err != nil {
		t.Fatal(err)
	}
	blobs, _ := filepath.Glob(filepath.Join(store.DataDir(dir), "*.blob"))
	if len(blobs) != 1 || os.Truncate(blobs[0], 100) != nil {
		t.Fatalf("the blob files are %v", blobs)
	}
	_, db = openHome(t, dir)
	if err := db.Err(); err != nil {
		t.Fatalf("before any read: %v", err)
	}
	_, read := db.Proof()
	for _, err := range []error{read, db.Write(write), db.Err(), db.Watch(t.Context())} {
		if !errors.Is(err, store.ErrDamaged) {
			t.Errorf("got %v", err)
		}
	}
}
