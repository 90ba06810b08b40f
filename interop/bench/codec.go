package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	ckzg "github.com/ethereum/c-kzg-4844/v2/bindings/go"

	"github.com/colonnade-da/colonnade/savid"
)

// A block is a size that the network makes, with its number of columns.
type block struct {
	name          string
	size, columns int
}

func (b block) commitRow() string { return fmt.Sprintf("Commit to a block of %s", b.name) }

var blocks = []block{{"128 KiB", 128 << 10, 128}, {"2 MiB", 2 << 20, 512}, {"8 MiB", 8 << 20, 1024}, {"32 MiB", 32 << 20, 2048}}

const (
	sampledBlock = 1
	largestBlock = 3
	samples      = 15

	stripeRow = "Commit to a full stripe (one blob)"
	readyRow  = "Make 2 MiB ready for sampling"

	// The most runs of slow work, and of quick work.
	slow, quick = 6, 10
)

// timeCommitments measures the work that the other libraries do too.
func timeCommitments(watch *stopwatch) {
	report := func(row string, elapsed time.Duration) {
		watch.report(figure{Table: comparisonTable, Row: row, Elapsed: elapsed})
	}
	timeCommit := func(mode savid.Mode, k int, data []byte) time.Duration {
		return watch.fastest(quick, func() error {
			_, _, err := commit(mode, k, data)
			return err
		})
	}
	const stripes = 32
	report(stripeRow, timeCommit(savid.ModeRaw, stripes, randomBlobs(stripes*ckzg.BytesPerBlob))/stripes)
	for _, block := range blocks {
		report(block.commitRow(), timeCommit(savid.ModeBytes, block.columns, randomBytes(block.size)))
	}
	k, data := blocks[sampledBlock].columns, randomBytes(blocks[sampledBlock].size)
	report(readyRow, watch.fastest(quick, func() error {
		matrix, _, err := commit(savid.ModeBytes, k, data)
		if err == nil {
			_, err = matrix.Chunks(firstIndices(4 * k))
		}
		return err
	}))
}

func firstIndices(n int) []int {
	indices := make([]int, n)
	for i := range indices {
		indices[i] = i
	}
	return indices
}

// timeBlocks measures the rest of what nodes do with a block.
func timeBlocks(watch *stopwatch) {
	for _, block := range blocks[:largestBlock] {
		if watch.err == nil {
			block.measure(watch)
		}
	}
}

func (b block) measure(watch *stopwatch) {
	k, data := b.columns, randomBytes(b.size)
	matrix, commitments, err := commit(savid.ModeBytes, k, data)
	watch.err = err
	add := func(row string, runs int, work func() error) {
		watch.report(figure{Table: blockTable, Row: row, Column: fmt.Sprintf("%s, k = %d", b.name, k), Elapsed: watch.fastest(runs, work)})
	}
	var chunks []savid.Chunk
	scattered := rand.New(rand.NewPCG(1, 0)).Perm(4 * k)
	encode := func(n int) func() error {
		return func() (err error) {
			chunks, err = matrix.Chunks(scattered[:n])
			return err
		}
	}
	add("Encode 15 scattered chunks", quick, encode(samples))
	add("Encode all 4k chunks", slow, encode(4*k))
	add("Decode the commitments and check 15 chunks", quick, func() error { return receive(commitments, chunks[:samples]) })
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
