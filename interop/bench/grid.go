package main

import (
	"context"
	"time"

	"github.com/colonnade-da/colonnade/savid"
)

// A gridPoint is the paper's experiment for n nodes and k columns, on one core.
type gridPoint struct {
	N, K int

	Commit, Encode time.Duration // the sender's
	Member         time.Duration // one node's check of its chunk
	Check, Decode  time.Duration // the retriever's
}

func (p gridPoint) disperse() time.Duration { return p.Commit + p.Encode }
func (p gridPoint) retrieve() time.Duration { return p.Check + p.Decode }
func (p gridPoint) rate() float64           { return float64(p.K) / float64(p.N) }

func measureGrid(ctx context.Context, b *bench) error { return delegate(ctx, b.self, "grid", &b.grid) }

func timeGrid() ([]gridPoint, error) {
	// The paper's k for the rates 0.25, 0.33 and 0.45.
	grid := []gridPoint{
		{N: 128, K: 32}, {N: 128, K: 43}, {N: 128, K: 58},
		{N: 256, K: 64}, {N: 256, K: 85}, {N: 256, K: 115},
		{N: 1024, K: 256}, {N: 1024, K: 341}, {N: 1024, K: 461},
	}
	data := randomBytes(fileSize)
	var watch stopwatch
	for i := range grid {
		grid[i].measure(&watch, data)
	}
	return grid, watch.err
}

func (p *gridPoint) measure(watch *stopwatch, data []byte) {
	var (
		matrix      *savid.Matrix
		commitments *savid.Commitments
		chunks      []savid.Chunk
	)
	const runs = 3
	indices := make([]int, p.N)
	for i := range indices {
		indices[i] = i
	}
	p.Commit = watch.fastest(runs, func() (err error) {
		matrix, commitments, err = commit(savid.ModeBytes, p.K, data)
		return err
	})
	p.Encode = watch.fastest(runs, func() (err error) {
		chunks, err = matrix.Chunks(indices)
		return err
	})
	p.Member = watch.fastest(runs, func() error { return receive(commitments, chunks[p.N-1:]) })
	p.Check = watch.fastest(runs, func() error { return receive(commitments, chunks[p.N-p.K:]) })
	p.Decode = watch.fastest(runs, func() error { return decode(matrix.Shape(), chunks[p.N-p.K:], data) })
}
