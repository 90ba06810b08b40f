package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/committee/chunkfile"
	"github.com/colonnade-da/colonnade/savid"
)

// filesAtOnce lets the disk overlap the syncs of several chunk files.
const filesAtOnce = 16

func encodeCommand() command.Command {
	return command.Command{
		Name:    "encode",
		Summary: "Code a file into chunk files, and print its commitment",
		Details: "Any K of the files DIR/<index>.chunk give the data back, and each can be checked on its own.\n" +
			"The indices are 0 to N-1, or K to K+N-1 with --blind, since the first K chunks are the plain columns.",
		Examples: []string{
			"PROGRAM encode --columns 4 --chunks 10 --out chunks batch.bin",
			"PROGRAM encode --columns 4 --chunks 10 --blind --out chunks secret.bin",
		},
		Args: []string{"FILE"},
		Flags: layoutFlags(numberFlag("chunks", "write `N` chunks"), blindFlag(),
			&cli.StringFlag{Name: "out", Usage: "write the chunks into `DIR`"},
			switchFlag("force", "replace chunk files of another commitment")),
		Required: []string{"columns", "chunks", "out"},
		Run:      runEncode,
	}
}

func blindFlag() cli.Flag {
	return switchFlag("blind", "add randomness, so that no single chunk tells anything about the data but its size")
}

func runEncode(c *cli.Context) error {
	dir := c.String("out")
	indices, err := chunkIndices(c)
	if err != nil {
		return err
	}
	if dir == "-" {
		return command.Usagef("--out must name a directory")
	}
	matrix, commitments, err := commitFile(c)
	if err != nil {
		return err
	}
	for _, index := range indices {
		header, _ := chunkfile.Peek(chunkPath(dir, index))
		if header != nil && header.Commitment != commitments.Commitment() && !c.Bool("force") {
			return fmt.Errorf("%s is a chunk of another commitment; choose another --out, or replace it with --force", chunkPath(dir, index))
		}
	}
	if err := writeChunks(c.Context, dir, matrix, commitments, indices); err != nil {
		return err
	}
	return command.Print(c, struct {
		matrixSummary
		Chunks     int `json:"chunks"`
		FirstIndex int `json:"first_index"`
	}{summarize(commitments.Commitment(), matrix.Shape()), len(indices), indices[0]}, "%s", commitments.Commitment())
}

func chunkIndices(c *cli.Context) ([]int, error) {
	shape, err := layout(c)
	if err != nil {
		return nil, err
	}
	first, count := 0, c.Int("chunks")
	if shape.Mode == savid.ModeBlinded {
		first = shape.Columns
	}
	if count < shape.Columns || count > savid.MaxChunks-first {
		return nil, command.Usagef("--chunks must be from %d, the number of columns, to %d, not %d", shape.Columns, savid.MaxChunks-first, count)
	}
	indices := make([]int, count)
	for i := range indices {
		indices[i] = first + i
	}
	return indices, nil
}

func chunkPath(dir string, index int) string {
	return filepath.Join(dir, strconv.Itoa(index)+chunkfile.Extension)
}

func writeChunks(ctx context.Context, dir string, matrix *savid.Matrix, commitments *savid.Commitments, indices []int) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	progress := command.Progress("encoding")
	var written atomic.Int64
	// K at a time, so that the chunks in memory are never larger than the matrix.
	for batch := range slices.Chunk(indices, matrix.Shape().Columns) {
		chunks, err := interruptible(ctx, func() ([]savid.Chunk, error) { return matrix.Chunks(batch) })
		if err != nil {
			return err
		}
		var writers errgroup.Group
		writers.SetLimit(filesAtOnce)
		for _, chunk := range chunks {
			writers.Go(func() error {
				defer func() { progress(int(written.Add(1)), len(indices)) }()
				return atomicfile.Write(chunkPath(dir, chunk.Index), 0o644, func(w io.Writer) error {
					return chunkfile.Write(w, commitments, chunk)
				})
			})
		}
		if err := writers.Wait(); err != nil {
			return err
		}
	}
	return nil
}
