package contracts

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

func TestMain(m *testing.M) { binaries.Main(m, "savid") }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse[T any](t *testing.T, text []byte) (value T) {
	t.Helper()
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

func fileWith(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "data")
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}
