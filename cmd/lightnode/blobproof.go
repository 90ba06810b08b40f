package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/cmd/internal/nodecmd"
	"github.com/colonnade-da/colonnade/inclusion"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/savid"
)

func proveCommand() command.Command {
	return nodecmd.Asking(command.Command{
		Name: "prove", Summary: "Write a file that shows that a blob is in a signed header's block",
		Details: "The file holds the blob. Anyone can check it with 'lightnode check-blob' and the network file.",
		Args:    []string{"ID"}, Flags: []cli.Flag{nodecmd.OutFlag("the proof")}, Required: []string{"out"},
		Examples: []string{"PROGRAM prove --api http://127.0.0.1:7700 --out blob.proof 0x01..."},
	}, nodecmd.Slow, runProve)
}

func runProve(c *cli.Context, client *api.Client) error {
	var id chain.BlobID
	if err := id.UnmarshalText([]byte(c.Args().First())); err != nil {
		return command.Usagef("ID: %w", err)
	}
	out := c.String("out")
	if err := command.CheckOut(out); err != nil {
		return err
	}
	file, err := client.BlobProof(c.Context, id)
	if err == nil {
		err = command.WriteOut(c, out, atomicfile.Bytes(file))
	}
	if err != nil {
		return err
	}
	return command.Print(c, map[string]any{"id": id, "height": id.Height, "proof_size": len(file)},
		"the proof that block %d holds the blob is in %s, and has %d bytes", id.Height, command.OneLine(out), len(file))
}

func checkBlobCommand() command.Command {
	return command.Command{
		Name: "check-blob", Summary: "Check what 'prove' wrote, offline",
		Details: "The exit status is 0 if a chain's producer has signed a block that holds the blob. Only a node can tell\n" +
			"whether that block is also available and valid.",
		Examples: []string{"PROGRAM check-blob --network network.json --id 0x01... --out batch.bin blob.proof"},
		Args:     []string{"PROOF"}, Required: []string{"network"},
		Flags: []cli.Flag{
			nodecmd.NetworkFlag(), &cli.StringFlag{Name: "id", Usage: "require the proof to be for the blob with this `ID`"}, nodecmd.OutFlag("the blob"),
		},
		Run: runCheckBlob,
	}
}

func runCheckBlob(c *cli.Context) error {
	var wanted chain.BlobID
	if err := wanted.UnmarshalText([]byte(c.String("id"))); err != nil && c.IsSet("id") {
		return command.Usagef("--id: %w", err)
	}
	path, out := c.Args().First(), c.String("out")
	if c.IsSet("out") {
		if err := command.CheckOut(out, path, c.String("network")); err != nil {
			return err
		}
	}
	network, err := nodecmd.Network(c)
	if err != nil {
		return err
	}
	file, err := textfile.ReadUpTo(path, inclusion.MaxFileSize)
	if err != nil {
		return err
	}
	var included inclusion.Included
	proof, err := inclusion.ParseBlob(file)
	switch {
	case err != nil:
		err = fmt.Errorf("%s is no proof of a blob: %w", path, err)
	case c.IsSet("id") && proof.ID != wanted:
		err = fmt.Errorf("the proof is for another blob, %s", proof.ID)
	default:
		included, err = proof.Check(network)
	}
	if err != nil {
		return refute(c, "invalid", err)
	}
	if c.IsSet("out") {
		if err := command.WriteOut(c, out, atomicfile.Bytes(included.Data)); err != nil {
			return err
		}
	}
	return printIncluded(c, proof, included)
}

func printIncluded(c *cli.Context, proof *inclusion.Blob, included inclusion.Included) error {
	result := struct {
		Valid      bool             `json:"valid"`
		ID         chain.BlobID     `json:"id"`
		Chain      string           `json:"chain"`
		Height     uint64           `json:"height"`
		Hash       chain.Hash       `json:"hash"`
		Commitment savid.Commitment `json:"commitment"`
		Namespace  string           `json:"namespace"`
		Size       int              `json:"size"`
	}{true, proof.ID, included.Chain.Name, proof.ID.Height, proof.Header.Hash(), proof.Header.Commitment, included.Namespace, len(included.Data)}
	return command.Print(c, result, "valid: block %d of %q holds %d bytes in the namespace %q\nid    %s\nhash  %s",
		result.Height, result.Chain, result.Size, result.Namespace, result.ID, result.Hash)
}

// refute prints a negative verdict with its cause.
func refute(c *cli.Context, verdict string, cause error) error {
	if err := command.Print(c, map[string]any{"valid": false, "reason": cause.Error()}, "%s: %s", verdict, command.OneLine(cause.Error())); err != nil {
		return err
	}
	return command.ErrNegative
}
