package savid_test

import (
	"bytes"
	"fmt"
	"io"
	"testing"

	"github.com/colonnade-da/colonnade/savid"
)

// BenchmarkCodec times each operation on the network's blocks and on the
// paper's file. Use -cpu 1 for figures per core.
func BenchmarkCodec(b *testing.B) {
	for _, size := range []struct{ columns, rows int }{
		{1, 1}, {4, 2}, {16, 5}, {128, 34}, {512, 133}, {1024, 265}, {2048, 529}, {86, 8253},
	} {
		b.Run(fmt.Sprintf("%dx%d", size.columns, size.rows), func(b *testing.B) {
			s := newSample(seeded(1), savid.ModeBytes, size.columns, size.columns*size.rows*savid.PackedSize)
			benchmarkSender(b, s)
			benchmarkReceiver(b, s)
		})
	}
}

func timed(b *testing.B, name string, work func()) {
	b.Helper()
	b.Run(name, func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			work()
		}
	})
}

func benchmarkSender(b *testing.B, s sample) {
	b.Helper()
	shape := s.matrix.Shape()
	k, indices := shape.Columns, seeded(2).Perm(4*shape.Columns)
	timed(b, "read", func() { must(savid.ReadMatrix(shape, bytes.NewReader(s.data))) })
	timed(b, "commit", func() { must(s.matrix.Commit(nil)) })
	for _, n := range []int{1, 15, 64} {
		timed(b, fmt.Sprint("chunks-", n), func() { must(s.matrix.Chunks(indices[:min(n, 4*k)])) })
	}
	timed(b, "chunks-all", func() { must(s.matrix.Chunks(indices)) })
	cells := make([]savid.Cell, 14)
	for i := range cells {
		cells[i] = savid.Cell{Row: i % shape.Rows(), Column: i / shape.Rows() % k}
	}
	timed(b, "open-14", func() { must(s.matrix.Open(cells...)) })
}

func benchmarkReceiver(b *testing.B, s sample) {
	b.Helper()
	shape := s.matrix.Shape()
	k, indices := shape.Columns, make([]int, 4*shape.Columns)
	for i := range indices {
		indices[i] = i
	}
	ordered := must(s.matrix.Chunks(indices))
	scattered := must(s.matrix.Chunks(seeded(3).Perm(4 * k)))
	timed(b, "parse-check-15", func() {
		must(must(savid.ParseCommitments(shape, s.commitments.Commitment(), s.commitments.Bytes())).Check(scattered[:min(15, 4*k)]))
	})
	for _, n := range []int{15, 64, 512} {
		timed(b, fmt.Sprint("check-", n), func() { must(s.commitments.Check(scattered[:min(n, 4*k)])) })
	}
	timed(b, "check-plain", func() { must(s.commitments.Check(ordered[:k])) })
	damaged := must(s.matrix.Chunks(seeded(4).Perm(4 * k)[:min(128, 4*k)]))
	for i := range 3 {
		shift(damaged[i*len(damaged)/3], 0, 1)
	}
	timed(b, "check-128-bad-3", func() { must(s.commitments.Check(damaged)) })
	timed(b, "decode-plain", func() { must(savid.Decode(shape, ordered[:k])) })
	timed(b, "decode-scattered", func() { must(savid.Decode(shape, scattered[:k])) })
	timed(b, "write", func() { must(s.matrix.WriteTo(io.Discard)) })
}
