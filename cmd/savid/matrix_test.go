package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/savid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestDecodeOfAMatrixThatIsNoByteString(t *testing.T) {
	// The commitments of raw entries, one with a first byte, are given a shape in mode bytes.
	entries := make([]byte, 4*savid.EntrySize)
	entries[2*savid.EntrySize] = 1
	raw, shape := must(savid.NewMatrix(savid.ModeRaw, 2, entries)), savid.Shape{Columns: 2, Size: 4 * savid.PackedSize}
	encoded := must(raw.Commit(nil)).Bytes()
	commitments := must(savid.ParseCommitments(shape, savid.Sum(shape, encoded), encoded))
	dir := t.TempDir()
	if err := writeChunks(t.Context(), dir, raw, commitments, []int{5, 9}); err != nil {
		t.Fatal(err)
	}
	decode := func(flags ...string) (string, error) {
		output, err := exec.Command("savid", append([]string{"decode", "--commitment", commitments.Commitment().String(), dir}, flags...)...).CombinedOutput()
		return string(output), err
	}
	out := filepath.Join(dir, "out")
	for _, path := range []string{out, "-"} {
		output, err := decode("--out", path)
		if _, statErr := os.Stat(out); err == nil || statErr == nil || !strings.HasPrefix(output, "savid: ") ||
			!strings.Contains(output, "row 0 of column 1") || !strings.Contains(output, "--matrix") {
			t.Errorf("--out %s gave %v and %q", path, err, output)
		}
	}
	if output, err := decode("--out", out, "--matrix"); err != nil || !bytes.Equal(must(os.ReadFile(out)), entries) {
		t.Errorf("--matrix gave %v and %q, or other entries", err, output)
	}
}
