package main

import (
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/committee/chunkfile"
	"github.com/colonnade-da/colonnade/savid"
)

func inspectCommand() command.Command {
	return command.Command{
		Name:     "inspect",
		Summary:  "Check one chunk file",
		Details:  "The exit status is 0 if the chunk belongs to the commitment that its file names, and 1 if not.",
		Examples: []string{"PROGRAM inspect chunks/7.chunk", "PROGRAM inspect --json chunks/7.chunk"},
		Args:     []string{"CHUNK"},
		Run:      runInspect,
	}
}

func runInspect(c *cli.Context) error {
	path := c.Args().First()
	var digest []byte
	var flaw error
	header, err := interruptible(c.Context, func() (header *chunkfile.Header, err error) {
		err = withStream(path, func(r io.Reader, length int64) error {
			header, digest, flaw = chunkfile.Check(r, length)
			return nil
		})
		return header, err
	})
	if err != nil {
		return err
	}
	if header == nil {
		return refute(c, verdict{Reason: flaw.Error()}, "invalid", path, flaw)
	}
	result := struct {
		matrixSummary
		Index int `json:"index"`
		verdict
		EntriesSHA256 hexutil.Bytes `json:"entries_sha256,omitempty"`
	}{matrixSummary: summarize(header.Commitment, header.Shape), Index: header.Index, verdict: verdict{Valid: flaw == nil}, EntriesSHA256: digest}
	if flaw != nil {
		result.Reason = flaw.Error()
		return refute(c, result, "invalid", path, flaw)
	}
	return command.Print(c, result, "valid: chunk %d of %s (%d bytes in %d columns, mode %s)",
		result.Index, result.Commitment, result.Size, result.Columns, result.Mode)
}

type verdict struct {
	Valid  bool   `json:"valid"`
	Reason string `json:"reason,omitempty"`
}

// refute prints a negative verdict on a file, and returns its cause.
func refute(c *cli.Context, result any, word, path string, why error) error {
	if err := command.Print(c, result, "%s", word); err != nil {
		return err
	}
	return fmt.Errorf("%s: %w", path, why)
}

func commitmentFlag(usage string) cli.Flag {
	return &cli.StringFlag{Name: "commitment", Usage: usage}
}

func wantedCommitment(c *cli.Context) (commitment savid.Commitment, err error) {
	if err := commitment.UnmarshalText([]byte(c.String("commitment"))); err != nil {
		return commitment, command.Usagef("--commitment: %w", err)
	}
	return commitment, nil
}

func decodeCommand() command.Command {
	return command.Command{
		Name:    "decode",
		Summary: "Rebuild a file from any K valid chunk files",
		Details: "It reads the lowest indices first, and stops at K valid chunks. It names the files that it had to skip.",
		Examples: []string{
			`PROGRAM decode --commitment "$(PROGRAM commit --columns 4 batch.bin)" --out copy.bin chunks`,
		},
		Args: []string{"DIR"},
		Flags: append(outputFlags(), commitmentFlag("the commitment `C` that commit or encode printed"),
			switchFlag("check-all", "check every chunk file, and not only as many as it takes")),
		Required: []string{"commitment", "out"},
		Run:      runDecode,
	}
}

type skippedFile struct {
	File   string `json:"file"`
	Reason string `json:"reason"`
}

func runDecode(c *cli.Context) error {
	commitment, err := wantedCommitment(c)
	if err != nil {
		return err
	}
	if err := checkOut(c); err != nil {
		return err
	}
	matrix, skipped, err := decodeDir(c, commitment)
	if err != nil {
		return err
	}
	if err := writeData(c, matrix); err != nil {
		return err
	}
	return command.Print(c, struct {
		matrixSummary
		Skipped []skippedFile `json:"skipped"`
	}{summarize(commitment, matrix.Shape()), skipped}, "decoded %d bytes from %d of the chunks", matrix.Shape().Size, matrix.Shape().Columns)
}

// decodeDir rebuilds a matrix from the directory that is the command's argument.
func decodeDir(c *cli.Context, commitment savid.Commitment) (*savid.Matrix, []skippedFile, error) {
	collectEagerly()
	skipped := []skippedFile{}
	matrix, err := interruptible(c.Context, func() (*savid.Matrix, error) {
		shape, chunks, err := chunkfile.Gather(c.Context, c.Args().First(), commitment, c.Bool("check-all"), func(path string, why error) {
			skipped = append(skipped, skippedFile{path, why.Error()})
			fmt.Fprintln(os.Stderr, command.OneLine(fmt.Sprintf("skipped %s: %s", path, why)))
		})
		if err != nil {
			return nil, err
		}
		return savid.Decode(shape, chunks)
	})
	if err != nil {
		return nil, nil, err
	}
	return matrix, skipped, nil
}
