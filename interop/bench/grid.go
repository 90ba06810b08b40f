package main

import (
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/savid"
)

// A gridPoint is the paper's experiment for n nodes and k columns.
type gridPoint struct{ n, k int }

// grid has the paper's k for the rates 0.25, 0.33 and 0.45.
var grid = []gridPoint{{128, 32}, {128, 43}, {128, 58}, {256, 64}, {256, 85}, {256, 115}, {1024, 256}, {1024, 341}, {1024, 461}}

// The columns of the grid's table that the chart shows.
const (
	gridCommit = "Commit"
	gridEncode = "Encode"
	gridCheck  = "Check k"
	gridDecode = "Decode"
)

func (p gridPoint) row() string { return fmt.Sprintf("n = %d, k = %d", p.n, p.k) }

func timeGrid(watch *stopwatch) {
	data := randomBytes(fileSize)
	for _, p := range grid {
		p.measure(watch, data)
	}
}

func (p gridPoint) measure(watch *stopwatch, data []byte) {
	var (
		matrix      *savid.Matrix
		commitments *savid.Commitments
		chunks      []savid.Chunk
	)
	report := func(column string, elapsed time.Duration) time.Duration {
		watch.report(figure{Table: gridTable, Row: p.row(), Column: column, Elapsed: elapsed})
		return elapsed
	}
	add := func(column string, work func() error) time.Duration {
		const runs = 3
		return report(column, watch.fastest(runs, work))
	}
	committing := add(gridCommit, func() (err error) {
		matrix, commitments, err = commit(savid.ModeBytes, p.k, data)
		return err
	})
	encoding := add(gridEncode, func() (err error) {
		chunks, err = matrix.Chunks(firstIndices(p.n))
		return err
	})
	report("Disperse", committing+encoding)
	add("A node's check", func() error { return receive(commitments, chunks[p.n-1:]) })
	checking := add(gridCheck, func() error { return receive(commitments, chunks[p.n-p.k:]) })
	decoding := add(gridDecode, func() error { return decode(matrix.Shape(), chunks[p.n-p.k:], data) })
	report("Retrieve", checking+decoding)
}
