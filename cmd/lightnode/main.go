// Lightnode makes sure that blocks are available and valid while it downloads a
// few percent of them. Start with "lightnode --help" and the README.
package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/cmd/internal/nodecmd"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/savid"
)

func main() {
	command.Program{
		Name:    "lightnode",
		Summary: "sample the blocks of a Colonnade network",
		Check:   savid.CheckKernel,
		Commands: []command.Command{
			nodecmd.Run(api.Light, "Follow every chain's headers, sample each block, and check fraud proofs",
				"PROGRAM run --home light --network network.json --peer /ip4/127.0.0.1/tcp/7600/p2p/12D3... --api 127.0.0.1:7702",
				"PROGRAM run --home custodian --network network.json --peer /ip4/127.0.0.1/tcp/7600/p2p/12D3... --custody --quota 50GiB"),
			sampleCommand(), nodecmd.Get(), nodecmd.Follow(), proveCommand(), checkBlobCommand(), checkProofCommand(),
			nodecmd.Balance(), nodecmd.Block(), nodecmd.Status(),
		},
	}.Main()
}

func sampleCommand() command.Command {
	return command.Command{
		Name: "sample", Summary: "Sample one block, without a home, and say whether it is available",
		Details: "The exit status is 0 if the block is available and no peer shows it to be invalid. Each run draws\n" +
			"new samples; to keep trying a block safely, use 'lightnode run'.",
		Examples: []string{"PROGRAM sample --network network.json --peer /ip4/127.0.0.1/tcp/7600/p2p/12D3... --chain main --height 3"},
		Required: []string{"network", "peer", "chain"},
		Flags: append([]cli.Flag{
			nodecmd.NetworkFlag(), nodecmd.PeerFlag(),
			&cli.StringFlag{Name: "chain", Usage: "the chain's `NAME`"},
			&cli.StringFlag{Name: "height", Usage: "the block's `HEIGHT` (default: the newest)"},
		}, nodecmd.SamplingFlags()...),
		Run: runSample,
	}
}

func runSample(c *cli.Context) (err error) {
	config := node.SampleConfig{Peers: c.StringSlice("peer"), SampleBits: c.Int("sample-bits"), Deadline: command.Duration(c, "deadline")}
	if err := nodecmd.NotZero(c, "height", "sample-bits", "deadline"); err != nil {
		return err
	}
	if config.Height, err = command.Whole(c, "height"); err != nil {
		return err
	}
	network, err := nodecmd.Network(c)
	if err != nil {
		return err
	}
	if config.Chain, err = network.Chain(c.String("chain")); err != nil {
		return err
	}
	result, err := node.Sample(c.Context, config)
	if err != nil {
		return nodecmd.AsUsage(err)
	}
	text := nodecmd.DescribeBlock(config.Chain.Name, result.Block)
	if result.Fraud != nil {
		text += "\nfraud       " + command.OneLine(result.Fraud.String())
	}
	if err := command.Print(c, result, "%s", text); err != nil || result.Status == api.Available {
		return err
	}
	return command.ErrNegative
}

func checkProofCommand() command.Command {
	return command.Command{
		Name: "check-proof", Summary: "Check a fraud proof offline, and say what the fraud was",
		Details:  "The exit status is 0 if the file proves fraud on a chain of the network.",
		Examples: []string{"PROGRAM check-proof --network network.json proof.json"},
		Args:     []string{"PROOF"}, Flags: []cli.Flag{nodecmd.NetworkFlag()}, Required: []string{"network"},
		Run: runCheckProof,
	}
}

func runCheckProof(c *cli.Context) error {
	network, err := nodecmd.Network(c)
	if err != nil {
		return err
	}
	file, err := textfile.Read(c.Args().First())
	if err != nil {
		return err
	}
	proof, err := fraudproof.ParseFile(file)
	if err != nil {
		return fmt.Errorf("%s is no fraud proof: %w", c.Args().First(), err)
	}
	fraud, err := proof.Check(network)
	if err == nil {
		return command.Print(c, struct {
			Valid bool `json:"valid"`
			fraudproof.Fraud
		}{true, fraud}, "fraud proven: %s", command.OneLine(fraud.String()))
	}
	return refute(c, "no fraud proven", err)
}
