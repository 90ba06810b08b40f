package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
)

var (
	owner = Owner{Role: "light node", Network: "0x01"}
	quiet = slog.New(slog.DiscardHandler)
)

func mustOpen(t *testing.T, dir string, disk fileSystem) *Home {
	t.Helper()
	h, err := open(dir, owner, quiet, disk)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func put(h *Home, key string, value []byte) error {
	var b Batch
	b.Put(key, value)
	return h.Commit(&b)
}

func noise(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(data)
	return data
}

func TestHomeIsRefusedByName(t *testing.T) {
	dir := t.TempDir()
	refused := func(as Owner, want string) {
		t.Helper()
		if _, err := Open(dir, as, quiet); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	h := mustOpen(t, dir, vfs.Default)
	refused(owner, "in use")
	if err := h.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := h.Get("/a"); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a read after Close: %v", err)
	}
	refused(Owner{Role: "full node", Network: "0x01"}, "belongs to a light node")
	refused(Owner{Role: "light node", Network: "0x02"}, "another network")
	if err := os.WriteFile(filepath.Join(dir, "home.json"), []byte(`{"version": 2}`), 0o644); err != nil {
		t.Fatal(err)
	}
	refused(owner, "newer")
}

func TestDamageIsNoticed(t *testing.T) {
	dir, value := t.TempDir(), noise(50_000)
	h := mustOpen(t, dir, vfs.Default)
	if err := errors.Join(put(h, "/big", value), put(h, "/small", []byte("x"))); err != nil {
		t.Fatal(err)
	}
	sealed, _ := h.db.Get(t.Context(), datastore.RawKey("/small"))
	if err := errors.Join(h.db.Put(t.Context(), datastore.RawKey("/moved"), sealed), h.Reclaim(t.Context(), "/", "0"), h.Close()); err != nil {
		t.Fatal(err)
	}
	files, _ := filepath.Glob(filepath.Join(dir, "data", "*"))
	for _, file := range files {
		data, _ := os.ReadFile(file)
		if at := bytes.Index(data, value[100:132]); at >= 0 {
			data[at] ^= 1
			if err := os.WriteFile(file, data, 0o644); err != nil {
				t.Fatal(err)
			}
		}
	}
	h = mustOpen(t, dir, vfs.Default)
	for _, key := range []string{"/big", "/moved"} {
		if _, err := h.Get(key); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: got %v", key, err)
		}
	}
	if got, err := h.Get("/small"); err != nil || string(got) != "x" {
		t.Errorf("the undamaged value: %q, %v", got, err)
	}
}

func TestFailedWriteIsNotAcknowledgedAndLosesNothing(t *testing.T) {
	dir := t.TempDir()
	var broken atomic.Bool
	h := mustOpen(t, dir, errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if broken.Load() && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			return syscall.ENOSPC
		}
		return nil
	})))
	if err := put(h, "/kept", []byte("promised")); err != nil {
		t.Fatal(err)
	}
	broken.Store(true)
	for range 2 {
		if err := put(h, "/refused", noise(2000)); err == nil || !strings.Contains(err.Error(), "no space left") {
			t.Fatalf("got %v", err)
		}
	}
	<-h.Failed()
	// Pebble keeps its lock within this process, so the restart is on a copy.
	restarted := t.TempDir()
	if err := os.CopyFS(restarted, os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	if got, err := mustOpen(t, restarted, vfs.Default).Get("/kept"); err != nil || string(got) != "promised" {
		t.Errorf("after a restart: %q, %v", got, err)
	}
}

func TestBatchLargerThanTheDiskIsRefusedHarmlessly(t *testing.T) {
	h := mustOpen(t, t.TempDir(), vfs.Default)
	if err := h.Commit(&Batch{size: 1 << 60}); !errors.Is(err, ErrFull) {
		t.Errorf("got %v", err)
	}
	if err := put(h, "/next", nil); err != nil {
		t.Error(err)
	}
}

func TestScanVisitsOnlyItsPrefixInOrder(t *testing.T) {
	h := mustOpen(t, t.TempDir(), vfs.Default)
	var b Batch
	for _, key := range []string{"/a/2", "/a/1", "/ab/1", "/a/3"} {
		b.Put(key, []byte(key))
	}
	b.Delete("/a/3")
	var seen []string
	err := errors.Join(h.Apply(&b), h.Scan("/a", func(_ string, value []byte) error {
		seen = append(seen, string(value))
		return nil
	}))
	if got := fmt.Sprint(seen); err != nil || got != "[/a/1 /a/2]" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestHomeOnAMountedDiskIsWhollyThere(t *testing.T) {
	dir, disk := filepath.Join(t.TempDir(), "home"), vfs.NewMem()
	mounts.Mount(dir, disk)
	defer mounts.Unmount(dir)
	h, err := Open(dir, owner, quiet)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Open(dir, owner, quiet); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second user: %v", err)
	}
	disk.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 1 << 30})
	if err := put(h, "/a", noise(50_000)); err != nil || h.DiskUsage() < 50_000 {
		t.Errorf("%d bytes are used: %v", h.DiskUsage(), err)
	}
	disk.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 1 << 20})
	if err := put(h, "/b", nil); !errors.Is(err, ErrFull) {
		t.Errorf("on a full disk: %v", err)
	}
	if err := h.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(dir, Owner{Role: "full node"}, quiet); err == nil || !strings.Contains(err.Error(), "belongs to a light node") {
		t.Errorf("another owner: %v", err)
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("on the machine's own disk: %v", err)
	}
}

// Pebble hands a closed iterator to the next reader, of any database.
func TestClosingAFinishedQueryLeavesAnotherAlone(t *testing.T) {
	h := mustOpen(t, t.TempDir(), vfs.Default)
	if err := errors.Join(put(h, "/a/1", nil), put(h, "/a/2", nil)); err != nil {
		t.Fatal(err)
	}
	begin := func() query.Results {
		results, err := h.db.Query(t.Context(), query.Query{Prefix: "/a"})
		if err != nil {
			t.Fatal(err)
		}
		return results
	}
	for range 20 {
		first := begin()
		_, firstErr := first.Rest()
		second := begin()
		_ = first.Close()
		entries, err := second.Rest()
		if err := errors.Join(firstErr, err, second.Close()); err != nil || len(entries) != 2 {
			t.Fatalf("the second query gave %d entries and %v", len(entries), err)
		}
	}
}
