package main

import (
	"crypto/sha256"
	"slices"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/savid"
)

func layoutFlags(more ...cli.Flag) []cli.Flag {
	return append([]cli.Flag{
		numberFlag("columns", "lay the data out in `K` columns, so that any K chunks give it back"),
		switchFlag("raw", "read the data as 32-byte field elements, like an EIP-4844 blob"),
	}, more...)
}

// numberFlag is decimal even with a leading zero, and has no default.
func numberFlag(name, usage string) cli.Flag {
	return &cli.IntFlag{Name: name, Usage: usage, Base: 10, DefaultText: "none"}
}

// layout returns the shape that the layoutFlags ask for, without its size.
func layout(c *cli.Context) (savid.Shape, error) {
	shape := savid.Shape{Columns: c.Int("columns")}
	switch {
	case c.Bool("raw") && c.Bool("blind"):
		return shape, command.Usagef("--raw and --blind exclude each other")
	case c.Bool("raw"):
		shape.Mode = savid.ModeRaw
	case c.Bool("blind"):
		shape.Mode = savid.ModeBlinded
	}
	if err := shape.Validate(); err != nil {
		return shape, command.Usagef("--columns: %w", err)
	}
	return shape, nil
}

// commitFile commits to the command's argument, as the layoutFlags ask.
func commitFile(c *cli.Context) (*savid.Matrix, *savid.Commitments, error) {
	return commitInput(c, func(size int64) (savid.Shape, error) {
		shape, err := layout(c)
		shape.Size = size
		return shape, err
	})
}

// matrixSummary starts the JSON result of every command that handles a matrix.
type matrixSummary struct {
	Commitment savid.Commitment `json:"commitment"`
	Mode       string           `json:"mode"`
	Size       int64            `json:"size"`
	Columns    int              `json:"columns"`
	Rows       int              `json:"rows"`
}

var modeNames = map[savid.Mode]string{savid.ModeBytes: "bytes", savid.ModeRaw: "raw", savid.ModeBlinded: "blinded"}

func summarize(commitment savid.Commitment, shape savid.Shape) matrixSummary {
	return matrixSummary{commitment, modeNames[shape.Mode], shape.Size, shape.Columns, shape.Rows()}
}

func commitCommand() command.Command {
	return command.Command{
		Name:    "commit",
		Summary: "Print a file's commitment",
		Details: "The commitment binds the data, its length and K, and does not depend on the number of chunks.",
		Examples: []string{
			"PROGRAM commit --columns 86 batch.bin",
			"PROGRAM commit --columns 1 --raw --json blob.bin    # column_commitments has its EIP-4844 commitment",
		},
		Args: []string{"FILE"}, Flags: layoutFlags(), Required: []string{"columns"},
		Run: runCommit,
	}
}

func runCommit(c *cli.Context) error {
	_, commitments, err := commitFile(c)
	if err != nil {
		return err
	}
	result := struct {
		matrixSummary
		ColumnCommitments []hexutil.Bytes `json:"column_commitments"`
	}{matrixSummary: summarize(commitments.Commitment(), commitments.Shape())}
	for point := range slices.Chunk(commitments.Bytes(), bls12381.SizeOfG1AffineCompressed) {
		result.ColumnCommitments = append(result.ColumnCommitments, point)
	}
	return command.Print(c, result, "%s", result.Commitment)
}

func openCommand() command.Command {
	return command.Command{
		Name:     "open",
		Summary:  "Prove one entry of a file's matrix",
		Details:  "The proof is EIP-4844's: precompile_input is what Ethereum's point-evaluation precompile takes.",
		Examples: []string{"PROGRAM open --columns 4 --row 0 --column 2 --json batch.bin"},
		Args:     []string{"FILE"},
		Flags:    layoutFlags(numberFlag("row", "the entry's row `I`, from 0"), numberFlag("column", "the entry's column `J`, from 0")),
		Required: []string{"columns", "row", "column"},
		Run:      runOpen,
	}
}

func runOpen(c *cli.Context) error {
	matrix, commitments, err := commitFile(c)
	if err != nil {
		return err
	}
	cell := savid.Cell{Row: c.Int("row"), Column: c.Int("column")}
	point, z, err := commitments.Locate(cell)
	if err != nil {
		return command.Usagef("%w", err)
	}
	openings, err := matrix.Open(cell)
	if err != nil {
		return err
	}
	versionedHash := sha256.Sum256(point[:])
	versionedHash[0] = 1 // EIP-4844's version for KZG
	y, proof := openings[0].Entry[:], openings[0].Proof[:]
	result := struct {
		Commitment       savid.Commitment `json:"commitment"`
		ColumnCommitment hexutil.Bytes    `json:"column_commitment"`
		Z                hexutil.Bytes    `json:"z"`
		Y                hexutil.Bytes    `json:"y"`
		Proof            hexutil.Bytes    `json:"proof"`
		PrecompileInput  hexutil.Bytes    `json:"precompile_input"`
	}{commitments.Commitment(), point[:], z[:], y, proof, slices.Concat(versionedHash[:], z[:], y, point[:], proof)}
	return command.Print(c, result, "commitment         %s\ncolumn commitment  %s\nz                  %s\ny                  %s\nproof              %s",
		result.Commitment, result.ColumnCommitment, result.Z, result.Y, result.Proof)
}
