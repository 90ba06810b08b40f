package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/memory"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/committee/chunkfile"
	"github.com/colonnade-da/colonnade/savid"
)

// maxPipeSize bounds input whose length is known only once it is all in memory.
const maxPipeSize = 4 << 30

// withStream calls use with a file's content and its length, if that is known. "-" is
// standard input.
func withStream(path string, use func(r io.Reader, length int64) error) error {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
	}
	// Some files that have content, such as those of /proc, claim a length of 0.
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		if offset, err := file.Seek(0, io.SeekCurrent); err == nil {
			return use(file, info.Size()-offset)
		}
	}
	return use(file, chunkfile.UnknownLength)
}

// withInput is withStream that reads a pipe to its end, to know its length.
func withInput(path string, use func(r io.Reader, length int64) error) error {
	return withStream(path, func(r io.Reader, length int64) error {
		if length != chunkfile.UnknownLength {
			return use(r, length)
		}
		// Reading takes twice the data, and then its matrix comes on top.
		limit := min(maxPipeSize, memory.Free()/3)
		data, err := io.ReadAll(io.LimitReader(r, limit+1))
		if err != nil {
			return err
		}
		if int64(len(data)) > limit {
			return fmt.Errorf("%s: a pipe or device may bring at most %s; save the data as a file", path, units.Size(limit).Rounded())
		}
		return use(bytes.NewReader(data), int64(len(data)))
	})
}

// commitInput commits to the file that is the command's argument. It learns the
// shape, or that the file is too large, before it takes the memory.
func commitInput(c *cli.Context, shapeFor func(size int64) (savid.Shape, error)) (*savid.Matrix, *savid.Commitments, error) {
	if _, err := shapeFor(0); err != nil { // wrong flags need not wait for a pipe
		return nil, nil, err
	}
	path := c.Args().First()
	matrix, err := interruptible(c.Context, func() (matrix *savid.Matrix, err error) {
		err = withInput(path, func(r io.Reader, length int64) error {
			shape, err := shapeFor(length)
			if err == nil && shape.Validate() == nil {
				err = memory.Check(fmt.Sprintf("a matrix of %d bytes", length), int64(shape.Columns)*int64(shape.ChunkSize()))
			}
			if err == nil {
				matrix, err = savid.ReadMatrix(shape, r)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			return nil
		})
		return matrix, err
	})
	if err != nil {
		return nil, nil, err
	}
	commitments, err := commitMatrix(c, matrix)
	return matrix, commitments, err
}

func commitMatrix(c *cli.Context, matrix *savid.Matrix) (*savid.Commitments, error) {
	return interruptible(c.Context, func() (*savid.Commitments, error) { return matrix.Commit(command.Progress("committing")) })
}

// checkOut fails at once if --out cannot be written, or would replace an input.
func checkOut(c *cli.Context, inputs ...string) error {
	return command.CheckOut(c.String("out"), inputs...)
}

// interruptible gives up on work that takes no context, and leaves it running:
// the process is about to end. The work must write no files.
func interruptible[T any](ctx context.Context, work func() (T, error)) (T, error) {
	var value, nothing T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return nothing, ctx.Err()
	}
}

func outputFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "out", Usage: "write the data to `FILE`; - is standard output"},
		switchFlag("matrix", "write the matrix itself, as 32-byte entries column by column, even if it is no byte string"),
	}
}

func switchFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

// writeData writes a decoded matrix as the outputFlags ask.
func writeData(c *cli.Context, matrix *savid.Matrix) error {
	err := command.WriteOut(c, c.String("out"), func(w io.Writer) error {
		if c.Bool("matrix") {
			return writeColumns(w, matrix)
		}
		if _, streamed := w.(*os.File); streamed { // what goes down a pipe cannot be taken back
			if _, err := matrix.WriteTo(io.Discard); err != nil {
				return err
			}
		}
		_, err := matrix.WriteTo(w)
		return err
	})
	if errors.As(err, new(*savid.NotBytesError)) {
		return fmt.Errorf("%w; --matrix writes the matrix itself", err)
	}
	return err
}

func writeColumns(w io.Writer, matrix *savid.Matrix) error {
	for column := range matrix.Shape().Columns {
		chunks, err := matrix.Chunks([]int{column})
		if err != nil {
			return err
		}
		if _, err := w.Write(chunks[0].Entries); err != nil {
			return err
		}
	}
	return nil
}
