package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"time"

	ckzg "github.com/ethereum/c-kzg-4844/v2/bindings/go"

	"github.com/colonnade-da/colonnade/savid"
)

// blocks are the sizes that the network makes, with their numbers of columns.
var blocks = []struct {
	name          string
	size, columns int
}{
	{"128 KiB", 128 << 10, 128},
	{"2 MiB", 2 << 20, 512},
	{"8 MiB", 8 << 20, 1024},
}

const (
	sampledBlock = 1 // the one that the light node's target speaks of
	samples      = 15
	lightNodeJob = "Decode the commitments and check 15 chunks"
)

// codecTimes are one build's, on one core.
type codecTimes struct {
	Kernel string
	Stripe time.Duration // to commit to one of many full stripes
	Blocks [][]timing    // by block, then by operation
}

type timing struct {
	Operation string
	Elapsed   time.Duration
}

func measureCodec(ctx context.Context, b *bench) error {
	portable := filepath.Join(b.scratch, "bench-purego")
	source := filepath.Join(b.root, "interop")
	if _, err := execute(ctx, runtime.NumCPU(), "go", "build", "-C", source, "-tags", "purego", "-o", portable, "./bench"); err != nil {
		return err
	}
	if err := errors.Join(delegate(ctx, b.self, "codec", &b.native), delegate(ctx, portable, "codec", &b.portable)); err != nil {
		return err
	}
	if b.native.Kernel != b.portable.Kernel {
		b.addSpeedup("Commit, full stripes, one core, IFMA", b.native.Stripe, 5)
	}
	b.addSpeedup("Commit, full stripes, one core, portable", b.portable.Stripe, 1.6)
	for _, t := range b.native.Blocks[sampledBlock] {
		if t.Operation == lightNodeJob {
			b.addBudget("A light node's checks for a 2 MiB block, one core", t.Elapsed, 1)
		}
	}
	return nil
}

func timeCodec() (codecTimes, error) {
	const stripes = 32
	times, data := codecTimes{Kernel: savid.Kernel()}, randomBlobs(stripes*ckzg.BytesPerBlob)
	var watch stopwatch
	times.Stripe = watch.fastest(6, func() error {
		_, _, err := commit(savid.ModeRaw, stripes, data)
		return err
	}) / stripes
	for _, block := range blocks {
		times.Blocks = append(times.Blocks, timeBlock(&watch, block.columns, randomBytes(block.size)))
	}
	return times, watch.err
}

func timeBlock(watch *stopwatch, k int, data []byte) (timings []timing) {
	var (
		matrix      *savid.Matrix
		commitments *savid.Commitments
		chunks      []savid.Chunk
	)
	const slow, quick = 3, 10 // runs
	add := func(operation string, runs int, work func() error) {
		timings = append(timings, timing{operation, watch.fastest(runs, work)})
	}
	scattered := rand.New(rand.NewPCG(1, 0)).Perm(4 * k)
	encode := func(n int) func() error {
		return func() (err error) {
			chunks, err = matrix.Chunks(scattered[:n])
			return err
		}
	}
	add("Commit", slow, func() (err error) {
		matrix, commitments, err = commit(savid.ModeBytes, k, data)
		return err
	})
	add("Encode 15 scattered chunks", quick, encode(samples))
	add("Encode all 4k chunks", slow, encode(4*k))
	add(lightNodeJob, quick, func() error { return receive(commitments, chunks[:samples]) })
	add("Check 512 more chunks", quick, func() error { return check(commitments, chunks[:512]) })
	add("Decode from k scattered chunks", slow, func() error { return decode(matrix.Shape(), chunks[:k], data) })
	add("Open 14 entries", quick, func() error {
		cells := make([]savid.Cell, 14)
		for row := range cells {
			cells[row].Row = row
		}
		_, err := matrix.Open(cells...)
		return err
	})
	return timings
}

func commit(mode savid.Mode, k int, data []byte) (*savid.Matrix, *savid.Commitments, error) {
	matrix, err := savid.NewMatrix(mode, k, data)
	if err != nil {
		return nil, nil, err
	}
	commitments, err := matrix.Commit(nil)
	return matrix, commitments, err
}

// receive checks chunks as someone does who has only the commitments' bytes.
func receive(sent *savid.Commitments, chunks []savid.Chunk) error {
	received, err := savid.ParseCommitments(sent.Shape(), sent.Commitment(), sent.Bytes())
	if err != nil {
		return err
	}
	return check(received, chunks)
}

func check(commitments *savid.Commitments, chunks []savid.Chunk) error {
	bad, err := commitments.Check(chunks)
	if len(bad) > 0 {
		return fmt.Errorf("%d good chunks are refused", len(bad))
	}
	return err
}

func decode(shape savid.Shape, chunks []savid.Chunk, want []byte) error {
	matrix, err := savid.Decode(shape, chunks)
	if err != nil {
		return err
	}
	data, err := matrix.Bytes()
	if err == nil && !bytes.Equal(data, want) {
		return errors.New("the chunks decode to other data")
	}
	return err
}
