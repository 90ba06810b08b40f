package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFailuresLeaveTheOldFileAndNothingElse(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := Create(path, 0o600, []byte("old")); err != nil {
		t.Fatal(err)
	}
	if err := Create(path, 0o600, []byte("new")); !errors.Is(err, fs.ErrExist) {
		t.Errorf("Create over a file: %v", err)
	}
	broken := errors.New("broken")
	if err := Write(path, 0o600, func(w io.Writer) error { return errors.Join(Bytes(make([]byte, 1<<20))(w), broken) }); !errors.Is(err, broken) {
		t.Errorf("Write: %v", err)
	}
	if err := Probe(path); err != nil {
		t.Error(err)
	}
	entries, _ := os.ReadDir(filepath.Dir(path))
	if data, _ := os.ReadFile(path); string(data) != "old" || len(entries) != 1 {
		t.Errorf("left %q among %d files", data, len(entries))
	}
	missing := filepath.Join(path+"-dir", "file")
	if err := Probe(missing); err == nil || !strings.Contains(err.Error(), missing) {
		t.Errorf("Probe in a missing directory: %v", err)
	}
}
