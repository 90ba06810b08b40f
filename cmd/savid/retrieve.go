package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/memory"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func verifyCommand() command.Command {
	return command.Command{
		Name:    "verify",
		Summary: "Check a certificate, offline",
		Details: "The exit status is 0 if a quorum of the committee has promised to keep the data, and 1 if not or no longer.\n" +
			"With --json, commitment, expiry and evm_proof are what the committee's contract on Ethereum takes.",
		Examples: []string{
			"PROGRAM verify --committee demo/committee.json batch.cert",
			`PROGRAM verify --committee demo/committee.json --commitment "$(PROGRAM commit --columns 2 batch.bin)" --min-remaining 7d --json batch.cert`,
		},
		Args: []string{"CERT"},
		Flags: []cli.Flag{
			committeeFlag(), commitmentFlag("require the certificate to be for the commitment `C`"),
			command.DurationFlag("min-remaining", 0, "require this `DURATION` to remain before the expiry"),
		},
		Required: []string{"committee"},
		Run:      runVerify,
	}
}

func runVerify(c *cli.Context) error {
	file, err := committeefile.Load(c.String("committee"))
	if err != nil {
		return err
	}
	path := c.Args().First()
	certificate, err := committeefile.LoadCertificate(path)
	if err != nil {
		return errors.Join(command.Print(c, verdict{Reason: err.Error()}, "invalid"), err)
	}
	wanted := certificate.Commitment
	if c.IsSet("commitment") {
		if wanted, err = wantedCommitment(c); err != nil {
			return err
		}
	}
	claim := file.Committee.Claim(certificate.Commitment, certificate.Expiry)
	result := struct {
		verdict
		Expired    bool             `json:"expired"`
		Commitment savid.Commitment `json:"commitment"`
		Expiry     int64            `json:"expiry"`
		Claim      hexutil.Bytes    `json:"claim"`
		EVMProof   hexutil.Bytes    `json:"evm_proof,omitempty"`
	}{Commitment: certificate.Commitment, Expiry: certificate.Expiry, Claim: claim[:]}
	expiry, margin := time.Unix(certificate.Expiry, 0).UTC().Format(time.RFC3339), command.Duration(c, "min-remaining")
	err = file.Committee.Verify(certificate, wanted, time.Now())
	result.Expired = errors.Is(err, committee.ErrExpired)
	if err == nil && certificate.Expiry <= time.Now().Add(margin).Unix() {
		err = fmt.Errorf("the certificate expires at %s, so less than %s remain", expiry, units.Duration(margin))
	}
	if err != nil {
		result.Reason = err.Error()
		return refute(c, result, map[bool]string{false: "invalid", true: "expired"}[result.Expired], path, err)
	}
	result.Valid = true
	if result.EVMProof, err = file.Committee.EVMProof(certificate); err != nil {
		return err
	}
	signers, err := file.Committee.Signers(certificate)
	if err != nil {
		return err
	}
	return command.Print(c, result, "valid: %d of %d members keep %s until %s", len(signers), file.Committee.Size(), certificate.Commitment, expiry)
}

func retrieveCommand() command.Command {
	return command.Command{
		Name:    "retrieve",
		Summary: "Get a certificate's data back from the committee",
		Details: "It checks every chunk against the commitment, removes any blinding, and writes the whole file or none.",
		Examples: []string{
			"PROGRAM retrieve --committee demo/committee.json --out copy.bin batch.cert",
			"PROGRAM retrieve --committee demo/committee.json --key demo/disperser.key --out - secret.cert",
		},
		Args:     []string{"CERT"},
		Flags:    append(outputFlags(), committeeFlag(), timeoutFlag(), keyFlag("ask as the disperser or reader with this key `FILE`; blinded data needs one")),
		Required: []string{"committee", "out"},
		Run:      runRetrieve,
	}
}

func runRetrieve(c *cli.Context) error {
	conn, err := connect(c)
	if err != nil {
		return err
	}
	defer conn.close()
	path := c.Args().First()
	certificate, err := committeefile.LoadCertificate(path)
	if err != nil {
		return err
	}
	if err := checkOut(c, path, c.String("key"), c.String("committee")); err != nil {
		return err
	}
	retrieval, err := conn.retrieve(c, certificate)
	if err != nil {
		return err
	}
	if err := writeData(c, retrieval.Matrix); err != nil {
		return err
	}
	shape := retrieval.Matrix.Shape()
	return command.Print(c, struct {
		matrixSummary
		Sources       []int           `json:"sources"`
		BytesReceived int64           `json:"bytes_received"`
		Failed        []memberFailure `json:"failed"`
	}{
		summarize(certificate.Commitment, shape), slices.Sorted(slices.Values(retrieval.Sources)),
		conn.transport.Counters().BytesReceived, conn.describe(retrieval.Failures),
	}, "retrieved %d bytes from %d of the members", shape.Size, shape.Columns)
}

// retrieve gets the data of the certificate that is the command's argument.
func (conn *connection) retrieve(c *cli.Context, certificate *committee.Certificate) (*committee.Retrieval, error) {
	collectEagerly()
	client, clearBar := conn.client(c, "retrieving", conn.Committee.Columns())
	client.MaxSize = max(1, memory.Free()/2) // the chunks, and then their matrix
	retrieval, err := client.Retrieve(c.Context, certificate)
	if clearBar(); err != nil {
		return nil, fmt.Errorf("%s: %w%s", c.Args().First(), err, hint(err))
	}
	conn.warn(retrieval.Failures)
	return retrieval, nil
}

func hint(err error) string {
	if errors.Is(err, committee.ErrTooLarge) {
		return ", half of the memory that this process can have"
	}
	shortfall, ok := errors.AsType[*committee.ShortfallError](err)
	if ok && errors.Is(errors.Join(slices.Collect(maps.Values(shortfall.Failures))...), committee.ErrDenied) {
		return "; give the disperser's or a reader's --key"
	}
	return ""
}
