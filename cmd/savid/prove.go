package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/inclusion"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/savid"
)

func proveCommand() command.Command {
	return command.Command{
		Name:    "prove",
		Summary: "Prove that a range of bytes lies at an offset of the data behind a commitment",
		Details: "SOURCE is the data with --columns, a directory of chunk files with --commitment, or a certificate with\n" +
			"--committee. Blinded data takes one of the last two. With --json, data and evm_proof are what a contract takes.",
		Examples: []string{
			"PROGRAM prove --columns 2 --offset 1000 --length 64 --out range.proof batch.bin",
			"PROGRAM prove --committee demo/committee.json --key demo/disperser.key --offset 1000 --length 64 --out range.proof secret.cert",
		},
		Args: []string{"SOURCE"},
		Flags: layoutFlags(
			offsetFlag("the range starts at byte `N` of the data, from 0"), lengthFlag("the range has `N` bytes"),
			&cli.StringFlag{Name: "out", Usage: "write the proof to `FILE`; - is standard output"},
			commitmentFlag("the commitment `C` that the data must have"),
			committeeFlag(), timeoutFlag(), keyFlag("ask the committee as the disperser or reader with this key `FILE`")),
		Required: []string{"offset", "length", "out"},
		Run:      runProve,
	}
}

func offsetFlag(usage string) cli.Flag { return &cli.StringFlag{Name: "offset", Usage: usage} }
func lengthFlag(usage string) cli.Flag { return &cli.StringFlag{Name: "length", Usage: usage} }

func byteCount(c *cli.Context, name string, least, most int64) (int64, error) {
	count, err := command.Whole(c, name)
	if err == nil && (count < uint64(least) || count > uint64(most)) {
		err = command.Usagef("--%s must be from %d to %d, not %d", name, least, most, count)
	}
	return int64(count), err
}

func runProve(c *cli.Context) error {
	offset, err := byteCount(c, "offset", 0, savid.MaxSize-1)
	if err != nil {
		return err
	}
	length, err := byteCount(c, "length", 1, inclusion.MaxLength)
	if err != nil {
		return err
	}
	if err := checkOut(c, c.Args().First(), c.String("key"), c.String("committee")); err != nil {
		return err
	}
	matrix, commitments, err := loadSource(c)
	if err != nil {
		return err
	}
	proof, err := interruptible(c.Context, func() (*inclusion.Range, error) { return inclusion.ProveRange(matrix, commitments, offset, length) })
	if err != nil {
		return fmt.Errorf("%s: %w", c.Args().First(), err)
	}
	data, err := proof.Check()
	if err != nil {
		return err
	}
	file, err := proof.File()
	if err == nil {
		err = command.WriteOut(c, c.String("out"), atomicfile.Bytes(file))
	}
	if err != nil {
		return err
	}
	return command.Print(c, summarizeRange(proof, data), "proved %s", describeRange(proof))
}

// loadSource returns the matrix that the command's argument stands for.
func loadSource(c *cli.Context) (matrix *savid.Matrix, commitments *savid.Commitments, err error) {
	var wanted savid.Commitment
	if c.IsSet("commitment") {
		if wanted, err = wantedCommitment(c); err != nil {
			return nil, nil, err
		}
	}
	info, err := os.Stat(c.Args().First())
	switch isDir := err == nil && info.IsDir(); {
	case isDir && !c.IsSet("commitment"):
		err = command.Usagef("a directory of chunk files needs --commitment")
	case isDir:
		matrix, _, err = decodeDir(c, wanted)
	case c.IsSet("columns"):
		matrix, commitments, err = commitFile(c)
	case c.IsSet("committee"):
		matrix, err = retrieveSource(c)
	default:
		err = command.Usagef("give --columns for a file of data, or --committee for a certificate")
	}
	if err == nil && commitments == nil {
		commitments, err = commitMatrix(c, matrix)
	}
	if err == nil && c.IsSet("commitment") && commitments.Commitment() != wanted {
		err = fmt.Errorf("%s has the commitment %s, not %s", c.Args().First(), commitments.Commitment(), wanted)
	}
	return matrix, commitments, err
}

func retrieveSource(c *cli.Context) (*savid.Matrix, error) {
	conn, err := connect(c)
	if err != nil {
		return nil, err
	}
	defer conn.close()
	certificate, err := committeefile.LoadCertificate(c.Args().First())
	if err != nil {
		return nil, fmt.Errorf("%w; for the data itself, give --columns %d", err, conn.Committee.Columns())
	}
	retrieval, err := conn.retrieve(c, certificate)
	if err != nil {
		return nil, err
	}
	return retrieval.Matrix, nil
}

type rangeSummary struct {
	matrixSummary
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
	// A range that is too long for a contract has neither.
	Data     hexutil.Bytes `json:"data,omitempty"`
	EVMProof hexutil.Bytes `json:"evm_proof,omitempty"`
}

func summarizeRange(proof *inclusion.Range, data []byte) rangeSummary {
	summary := rangeSummary{matrixSummary: summarize(proof.Commitment, proof.Shape), Offset: proof.Offset, Length: proof.Length}
	if summary.EVMProof = proof.EVMProof(); summary.EVMProof != nil {
		summary.Data = data
	}
	return summary
}

func describeRange(proof *inclusion.Range) string {
	return fmt.Sprintf("%d bytes at offset %d of the %d behind %s", proof.Length, proof.Offset, proof.Shape.Size, proof.Commitment)
}

func checkCommand() command.Command {
	return command.Command{
		Name:    "check",
		Summary: "Check what 'prove' wrote, offline",
		Details: "The exit status is 0 if the proof holds and is what the flags ask for, and 1 if not. Anyone can prove\n" +
			"anything of a commitment of their own, so give the --commitment that you trust.",
		Examples: []string{`PROGRAM check --commitment "$(PROGRAM commit --columns 2 batch.bin)" --offset 1000 --out range.bin range.proof`},
		Args:     []string{"PROOF"},
		Flags: []cli.Flag{
			commitmentFlag("require the proof to be for the commitment `C`"),
			offsetFlag("require the range to start at byte `N`"), lengthFlag("require the range to have `N` bytes"),
			&cli.StringFlag{Name: "data", Usage: "require the range to have the bytes of this `FILE`"},
			&cli.StringFlag{Name: "out", Usage: "write the proven bytes to `FILE`; - is standard output"},
		},
		Run: runCheck,
	}
}

// wantedRange is what the flags of check require. A field counts if its flag is set.
type wantedRange struct {
	commitment     savid.Commitment
	offset, length int64
	data           []byte
}

func readWantedRange(c *cli.Context) (w wantedRange, err error) {
	if c.IsSet("commitment") {
		w.commitment, err = wantedCommitment(c)
	}
	if err == nil && c.IsSet("offset") {
		w.offset, err = byteCount(c, "offset", 0, savid.MaxSize-1)
	}
	if err == nil && c.IsSet("length") {
		w.length, err = byteCount(c, "length", 1, inclusion.MaxLength)
	}
	if err == nil && c.IsSet("data") {
		err = withStream(c.String("data"), func(r io.Reader, _ int64) (err error) {
			w.data, err = io.ReadAll(io.LimitReader(r, inclusion.MaxLength+1))
			return err
		})
	}
	return w, err
}

func (w wantedRange) check(c *cli.Context, proof *inclusion.Range) ([]byte, error) {
	switch {
	case c.IsSet("commitment") && proof.Commitment != w.commitment:
		return nil, fmt.Errorf("the proof is for the commitment %s, not %s", proof.Commitment, w.commitment)
	case c.IsSet("offset") && proof.Offset != w.offset:
		return nil, fmt.Errorf("the proof is for the offset %d, not %d", proof.Offset, w.offset)
	case c.IsSet("length") && proof.Length != w.length:
		return nil, fmt.Errorf("the proof is for %d bytes, not %d", proof.Length, w.length)
	}
	data, err := interruptible(c.Context, proof.Check)
	if err == nil && c.IsSet("data") && !bytes.Equal(data, w.data) {
		return nil, errors.New("the range has other bytes than " + c.String("data"))
	}
	return data, err
}

func runCheck(c *cli.Context) error {
	path := c.Args().First()
	wanted, err := readWantedRange(c)
	if err == nil && c.IsSet("out") {
		err = checkOut(c, path, c.String("data"))
	}
	if err != nil {
		return err
	}
	file, err := textfile.ReadUpTo(path, inclusion.MaxFileSize)
	if err != nil {
		return err
	}
	var data []byte
	proof, err := inclusion.ParseRange(file)
	if err == nil {
		data, err = wanted.check(c, proof)
	}
	if c.Err() != nil {
		return c.Err()
	} else if err != nil {
		return refute(c, verdict{Reason: err.Error()}, "invalid", path, err)
	}
	if c.IsSet("out") {
		if err := command.WriteOut(c, c.String("out"), atomicfile.Bytes(data)); err != nil {
			return err
		}
	}
	return command.Print(c, struct {
		verdict
		rangeSummary
	}{verdict{Valid: true}, summarizeRange(proof, data)}, "valid: %s", describeRange(proof))
}
