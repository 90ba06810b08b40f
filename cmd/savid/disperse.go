package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

const (
	defaultExpiry = 14 * 24 * time.Hour
	// membersListed is how many failed members still get a line each.
	membersListed = 32
)

func dispersalFlags(more ...cli.Flag) []cli.Flag {
	return append([]cli.Flag{
		committeeFlag(), keyFlag("the disperser's key `FILE`"), blindFlag(), timeoutFlag(),
		command.DurationFlag("expiry", defaultExpiry, "have the members keep the data for this `DURATION`"),
	}, more...)
}

// dispersalShape checks the dispersalFlags, for data of the given size.
func dispersalShape(c *cli.Context, members *committee.Committee, size int64) (savid.Shape, error) {
	shape := savid.Shape{Columns: members.Columns(), Size: size}
	if c.Bool("blind") {
		shape.Mode = savid.ModeBlinded
	}
	if command.Duration(c, "expiry") <= 0 {
		return shape, command.Usagef("--expiry must be above zero")
	}
	return shape, members.CheckShape(shape)
}

func disperseCommand() command.Command {
	return command.Command{
		Name:    "disperse",
		Summary: "Send a file to a committee, for a certificate that it can be retrieved",
		Details: "It writes the certificate as soon as a quorum has signed, and prints the commitment. Members that are down\n" +
			"are tried again for 20s, or for the whole of --timeout if that is set.",
		Examples: []string{
			"PROGRAM disperse --committee demo/committee.json --key demo/disperser.key --out batch.cert batch.bin",
			"PROGRAM disperse --committee demo/committee.json --key demo/disperser.key --blind --expiry 2d --out secret.cert secret.bin",
		},
		Args: []string{"FILE"},
		Flags: dispersalFlags(&cli.StringFlag{Name: "out", Usage: "write the certificate to `FILE`; - is standard output"},
			&cli.GenericFlag{
				Name: "grace", Usage: "after the quorum, give the other members this `DURATION`", Value: new(units.Duration),
				DefaultText: "2s, or half of the time so far",
			}),
		Required: []string{"committee", "key", "out"},
		Run:      runDisperse,
	}
}

func runDisperse(c *cli.Context) error {
	collectEagerly()
	conn, err := connect(c)
	if err != nil {
		return err
	}
	defer conn.close()
	upload, err := prepareUpload(c, conn.Committee)
	if err != nil {
		return err
	}
	var writeErr error
	upload.Certified = func(certificate *committee.Certificate) {
		writeErr = command.WriteOut(c, c.String("out"), atomicfile.Bytes(committeefile.CertificateText(certificate)))
	}
	client, clearBar := conn.client(c, "dispersing", conn.Committee.Quorum())
	if c.IsSet("grace") {
		client.Grace = max(time.Nanosecond, command.Duration(c, "grace")) // zero would mean the default
	}
	dispersal, err := client.Disperse(c.Context, upload)
	clearBar()
	if shortfall, ok := errors.AsType[*committee.ShortfallError](err); ok {
		conn.warn(shortfall.Failures)
		return fmt.Errorf("no certificate: %w", err)
	}
	if err := errors.Join(err, writeErr); err != nil {
		return err
	}
	conn.warn(dispersal.Failures)
	certificate := dispersal.Certificate
	return command.Print(c, struct {
		matrixSummary
		Expiry    int64           `json:"expiry"`
		Receipts  int             `json:"receipts"`
		BytesSent int64           `json:"bytes_sent"`
		Failed    []memberFailure `json:"failed"`
	}{
		summarize(certificate.Commitment, upload.Matrix.Shape()), certificate.Expiry, conn.Committee.Size() - len(dispersal.Failures),
		conn.transport.Counters().BytesSent, conn.describe(dispersal.Failures),
	}, "%s", certificate.Commitment)
}

func prepareUpload(c *cli.Context, members *committee.Committee) (upload committee.Upload, err error) {
	if err := checkOut(c, c.Args().First(), c.String("key"), c.String("committee")); err != nil {
		return upload, err
	}
	upload.Matrix, upload.Commitments, err = commitInput(c, func(size int64) (savid.Shape, error) { return dispersalShape(c, members, size) })
	upload.Expiry = time.Now().Add(command.Duration(c, "expiry"))
	return upload, err
}

// warn names, on standard error, the members that did not do their part.
func (conn *connection) warn(failures committee.Failures) {
	if len(failures) > membersListed {
		fmt.Fprintln(os.Stderr, command.OneLine(failures.String()))
		return
	}
	for _, failure := range conn.describe(failures) {
		fmt.Fprintln(os.Stderr, failure)
	}
}
