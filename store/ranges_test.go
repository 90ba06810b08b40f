package store

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestRangesAreReadInPartsAndDeletedAtOnce(t *testing.T) {
	h := mustOpen(t, t.TempDir(), vfs.Default)
	for _, name := range []string{"a", "b", "c", "d", "e"} {
		if err := put(h, "/"+name, []byte(name)); err != nil {
			t.Fatal(err)
		}
	}
	expect := func(from, to string, limit int, want string) {
		t.Helper()
		got := ""
		err := h.Range(from, to, limit, func(_ string, value []byte) error { got += string(value); return nil })
		if err != nil || got != want {
			t.Errorf("[%s, %s) holds %q, %v; want %q", from, to, got, err, want)
		}
	}
	expect("/b", "/e", 9, "bcd")
	expect("/b", "/e", 2, "bc")
	if err := h.DeleteRange("/b", "/d"); err != nil {
		t.Fatal(err)
	}
	expect("/", "/z", 9, "ade")
}
