package chunkfile

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/savid"
)

var identity = append([]byte{0xc0}, make([]byte, 47)...)

// writeSparse writes a chunk whose entries are a hole. With the identity for every
// commitment, that is a valid chunk of zeros.
func writeSparse(t *testing.T, path string, shape savid.Shape, index int, point []byte) *Header {
	t.Helper()
	commitments := bytes.Repeat(point, shape.CommitmentsSize()/len(point))
	h := &Header{savid.Sum(shape, commitments), shape, index}
	start, _ := binary.Append(nil, binary.BigEndian, layout{[8]byte([]byte(magic)), version, shape.Mode, uint32(shape.Columns), shape.Size, uint32(index), h.Commitment})
	if err := errors.Join(os.WriteFile(path, append(start, commitments...), 0o644), os.Truncate(path, h.fileSize())); err != nil {
		t.Fatal(err)
	}
	return h
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// largestRead tells how large a buffer its reader has.
type largestRead struct {
	io.Reader
	bytes int
}

func (r *largestRead) Read(p []byte) (int, error) {
	r.bytes = max(r.bytes, len(p))
	return r.Reader.Read(p)
}

func TestAChunkOfAnyLengthIsCheckedInPieces(t *testing.T) {
	path := filepath.Join(t.TempDir(), "0.chunk")
	for _, test := range []struct {
		size   int64
		point  []byte
		change int64 // a byte so far from the end
		want   string
	}{
		{savid.MaxSize, make([]byte, 48), 0, "not a compressed point"},
		{savid.MaxSize, identity, int64(savid.Shape{Columns: 2, Size: savid.MaxSize}.ChunkSize() - 31), "do not match"},
		{60 << 20, identity, 0, ""},
		{60 << 20, identity, 1, "do not match"},
		{60 << 20, identity, 12 << 20, "do not match"},
	} {
		h := writeSparse(t, path, savid.Shape{Columns: 2, Size: test.size}, 5, test.point)
		file, err := os.OpenFile(path, os.O_RDWR, 0)
		if err == nil && test.change > 0 {
			_, err = file.WriteAt([]byte{1}, h.fileSize()-test.change)
		}
		if err != nil {
			t.Fatal(err)
		}
		r := &largestRead{Reader: file}
		_, digest, err := Check(r, h.fileSize())
		if _ = file.Close(); (err == nil) != (test.want == "") || err != nil && !strings.Contains(err.Error(), test.want) || r.bytes > 26<<20 {
			t.Errorf("%d bytes gave %v with a buffer of %d, want %q", test.size, err, r.bytes, test.want)
		}
		if err == nil && [32]byte(digest) != sha256.Sum256(make([]byte, h.Shape.ChunkSize())) {
			t.Errorf("the digest is %x", digest)
		}
	}
}

func TestCheckingAllKeepsOnlyWhatDecodingNeeds(t *testing.T) {
	dir, shape := t.TempDir(), savid.Shape{Columns: 1, Size: 1 << 20}
	var h *Header
	for index := range 60 {
		h = writeSparse(t, filepath.Join(dir, strconv.Itoa(index)+Extension), shape, index, identity)
	}
	// The last file claims 64 GiB under the same C.
	huge := filepath.Join(dir, "huge.chunk")
	writeSparse(t, huge, savid.Shape{Columns: 1, Size: savid.MaxSize}, 99, identity)
	file, err := os.OpenFile(huge, os.O_RDWR, 0)
	if err == nil {
		_, err = file.WriteAt(h.Commitment[:], int64(headerSize-len(h.Commitment)))
	}
	if err := errors.Join(err, file.Close()); err != nil {
		t.Fatal(err)
	}
	before, atTheEnd := liveBytes(), int64(0)
	_, chunks, err := Gather(t.Context(), dir, h.Commitment, true, func(string, error) { atTheEnd = liveBytes() })
	if err != nil || len(chunks) != 1 || atTheEnd == 0 || atTheEnd-before > 20<<20 {
		t.Errorf("it held %d bytes for %d chunks, with the error %v", atTheEnd-before, len(chunks), err)
	}
}
