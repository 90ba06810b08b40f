package stamp

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func newHome(t *testing.T) string {
	home := t.TempDir()
	check(t, os.WriteFile(filepath.Join(home, KeyName), []byte("key"), 0o600))
	return home
}

// changeModes goes on until the file system's clock has shown it.
func changeModes(t *testing.T, home string) {
	key := filepath.Join(home, KeyName)
	for before := must(identify(key)); must(identify(key)) == before; {
		for _, path := range []string{key, filepath.Join(home, name)} {
			check(t, os.Chmod(path, 0o640), os.Chown(path, os.Getuid(), os.Getgid()))
		}
	}
}

func wantPlace(t *testing.T, home, after string, want bool) {
	t.Helper()
	if got := must(Read(home)).InPlace; got != want {
		t.Errorf("after %s, in place is %t", after, got)
	}
}

func TestOnlyACopyIsOutOfPlace(t *testing.T) {
	home, copied, id := newHome(t), t.TempDir(), chain.Hash{1}
	wantPlace(t, home, "nothing", false)
	check(t, Write(home, Stamp{}))
	changeModes(t, home)
	moved := filepath.Join(t.TempDir(), "moved")
	check(t, os.Rename(home, moved), os.CopyFS(copied, os.DirFS(moved)))
	if !must(Read(moved)).IsNew(id) || must(Read(copied)).IsNew(id) {
		t.Error("a chain is new only to the home that made its key, wherever that is renamed to")
	}
	check(t, Write(moved, Stamp{Signed: []chain.Hash{id}}))
	if s := must(Read(moved)); s.IsNew(id) || !s.IsNew(chain.Hash{2}) {
		t.Errorf("after signing: %+v", s)
	}
	check(t, os.WriteFile(filepath.Join(moved, name), must(os.ReadFile(filepath.Join(copied, name))), 0o600))
	wantPlace(t, moved, "a restore over the same files", false)
	check(t, os.WriteFile(filepath.Join(moved, name), []byte("{"), 0o600))
	wantPlace(t, moved, "damage", false)
}

func TestStampOfVersion1(t *testing.T) {
	home, copied := newHome(t), t.TempDir()
	key := must(identify(filepath.Join(home, KeyName)))
	check(t, os.WriteFile(filepath.Join(home, name), fmt.Appendf(nil, "%d %d\n", key.inode, key.changed), 0o600), os.CopyFS(copied, os.DirFS(home)))
	wantPlace(t, home, "nothing", true)
	wantPlace(t, copied, "a copy", false)
	changeModes(t, home)
	wantPlace(t, home, "chmod", key.born > 0)
	check(t, os.WriteFile(filepath.Join(home, KeyName), []byte("key"), 0o600))
	wantPlace(t, home, "a restore over the same files", false)
}
