package chunkfile

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/savid"
)

func mustRead(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// encode returns the commitment of data in k columns, and its first n chunk files.
func encode(t testing.TB, data []byte, k, n int) (savid.Commitment, [][]byte) {
	t.Helper()
	matrix, err := savid.NewMatrix(savid.ModeBytes, k, data)
	if err != nil {
		t.Fatal(err)
	}
	commitments, err := matrix.Commit(nil)
	if err != nil {
		t.Fatal(err)
	}
	files := make([][]byte, n)
	for index := range files {
		var file bytes.Buffer
		chunks, err := matrix.Chunks([]int{index})
		if err != nil || Write(&file, commitments, chunks[0]) != nil {
			t.Fatal("cannot write chunk", index, err)
		}
		files[index] = file.Bytes()
	}
	return commitments.Commitment(), files
}

func with(file []byte, at int, replacement ...byte) []byte {
	changed := slices.Clone(file)
	copy(changed[at:], replacement)
	return changed
}

func flipped(file []byte, at int) []byte { return with(file, at, file[at]^1) }

func gather(t *testing.T, dir string, commitment savid.Commitment, checkAll bool) (data []byte, rejected map[string]string, err error) {
	t.Helper()
	rejected = map[string]string{}
	shape, chunks, err := Gather(t.Context(), dir, commitment, checkAll, func(path string, why error) { rejected[filepath.Base(path)] += why.Error() })
	if err != nil {
		return nil, rejected, err
	}
	matrix, err := savid.Decode(shape, chunks)
	if err == nil {
		data, err = matrix.Bytes()
	}
	return data, rejected, err
}

func TestVersion1Files(t *testing.T) {
	data := mustRead(t, "testdata/v1/data.txt")
	commitment, files := encode(t, data, 2, 4)
	if !bytes.Equal(files[3], mustRead(t, "testdata/v1/3.chunk")) {
		t.Error("chunk 3 is no longer written as in version 1")
	}
	if got, rejected, err := gather(t, "testdata/v1", commitment, true); !bytes.Equal(got, data) || len(rejected) > 0 {
		t.Errorf("decoded %d bytes, rejected %v, error %v", len(got), rejected, err)
	}
}

func TestEveryChangedByteIsNoticed(t *testing.T) {
	_, files := encode(t, []byte("The columns differ, so no chunk can pass for another."), 2, 4)
	for at := range files[3] {
		if _, _, err := Check(bytes.NewReader(flipped(files[3], at)), int64(len(files[3]))); err == nil {
			t.Errorf("a change of byte %d passed", at)
		}
		for _, length := range []int64{int64(at), UnknownLength} {
			if _, _, err := Check(bytes.NewReader(files[3][:at]), length); err == nil || at > len(magic) && !strings.Contains(err.Error(), "truncated") {
				t.Errorf("the first %d bytes gave %v", at, err)
			}
		}
	}
}

func TestGatherNamesWhatItSkips(t *testing.T) {
	data := mustRead(t, "testdata/v1/data.txt")
	commitment, good := encode(t, data, 3, 12)
	_, foreign := encode(t, data[1:], 3, 1)
	dir, last := t.TempDir(), len(good[0])-1
	files := map[string]struct {
		content []byte
		reason  string
	}{
		"0.chunk":       {foreign[0], "another commitment"},
		"1.chunk":       {good[1][:last], "truncated"},
		"2.chunk":       {flipped(good[2], last), "do not match"},
		"2.spare":       {good[2], ""},
		"3.chunk":       {flipped(good[3], headerSize), "do not hash"},
		"4.chunk":       {good[4], ""},
		"4.copy.chunk":  {good[4], "duplicate"},
		"5.chunk":       {append(good[5], 0), "too long"},
		"6.chunk":       {with(good[6], len(magic), 2), "version 2"},
		"7.chunk":       {with(good[7], 10, 0xff, 0xff), "number of columns"},
		"8.CHUNK":       {nil, "no chunk file"},
		"9.chunk":       {good[9], ""},
		"10.chunk":      {flipped(good[10], last), ""}, // never needed, so never read
		"huge.chunk":    {with(good[11], 14, 0, 0, 0, 0x0f), "truncated"},
		"far.chunk":     {with(good[11], 22, 0, 1), "not below 65536"},
		"unrelated.txt": {[]byte("notes"), ""},
	}
	for name, file := range files {
		if err := os.WriteFile(filepath.Join(dir, name), file.content, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	got, rejected, err := gather(t, dir, commitment, false)
	if !bytes.Equal(got, data) {
		t.Errorf("decoded %d bytes, error %v", len(got), err)
	}
	for name, file := range files {
		if (rejected[name] == "") != (file.reason == "") || !strings.Contains(rejected[name], file.reason) {
			t.Errorf("%s: rejected as %q, want %q", name, rejected[name], file.reason)
		}
	}
	if _, rejected, _ := gather(t, dir, commitment, true); !strings.Contains(rejected["10.chunk"], "do not match") {
		t.Errorf("checking all files found only %v", rejected)
	}
}

func TestGatherCountsWhatIsMissing(t *testing.T) {
	commitment, files := encode(t, []byte("too few"), 3, 2)
	dir := t.TempDir()
	for index, want := range []string{"holds no valid chunk", "needs 3 valid chunks, and " + dir + " holds only 1"} {
		if _, _, err := gather(t, dir, commitment, false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if err := os.WriteFile(filepath.Join(dir, strconv.Itoa(index)+Extension), files[index], 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func FuzzRead(f *testing.F) {
	_, files := encode(f, []byte("a seed"), 2, 3)
	f.Add(files[0])
	f.Add(files[2])
	f.Fuzz(func(t *testing.T, file []byte) {
		if _, _, err := Check(bytes.NewReader(file), int64(len(file))); err != nil {
			return
		}
		r := bytes.NewReader(file)
		header, _ := ReadHeader(r, r.Size())
		commitments, _ := header.readCommitments(r)
		chunk := savid.Chunk{Index: header.Index, Entries: file[len(file)-r.Len():]}
		var again bytes.Buffer
		if err := Write(&again, commitments, chunk); err != nil || !bytes.Equal(again.Bytes(), file) {
			t.Fatalf("%x encodes back to %x", file, again.Bytes())
		}
	})
}
