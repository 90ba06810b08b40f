// Fullnode fetches or rebuilds every block, runs it, and proves the invalid ones
// invalid. Start with "fullnode --help" and the README.
package main

import (
	"encoding/json"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/cmd/internal/nodecmd"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/savid"
)

func main() {
	command.Program{
		Name:    "fullnode",
		Summary: "run every block of a Colonnade network, and prove fraud",
		Check:   savid.CheckKernel,
		Commands: []command.Command{
			nodecmd.Run(api.Full, "Fetch or rebuild every block, run it, and gossip a proof if it is invalid",
				"PROGRAM run --home full --network network.json --peer /ip4/127.0.0.1/tcp/7600/p2p/12D3... --api 127.0.0.1:7701"),
			proofCommand(), nodecmd.Get(), nodecmd.Follow(), nodecmd.Balance(), nodecmd.Block(), nodecmd.Status(),
		},
	}.Main()
}

func proofCommand() command.Command {
	return nodecmd.Asking(command.Command{
		Name: "proof", Summary: "Save a chain's fraud proof, for 'lightnode check-proof'",
		Flags: []cli.Flag{nodecmd.ChainFlag(), nodecmd.OutFlag("the proof")}, Required: []string{"out"},
		Examples: []string{"PROGRAM proof --api http://127.0.0.1:7701 --chain fraud --out proof.json"},
	}, nodecmd.Quick, func(c *cli.Context, client *api.Client) error {
		name, _, err := nodecmd.Chain(c, client)
		if err != nil {
			return err
		}
		file, err := client.FraudProof(c.Context, name)
		if err != nil {
			return err
		}
		var claim fraudproof.Fraud
		if err := json.Unmarshal(file, &claim); err != nil {
			return err
		}
		if err := command.WriteOut(c, c.String("out"), atomicfile.Bytes(file)); err != nil {
			return err
		}
		return command.Print(c, claim, "%s", command.OneLine("saved in "+c.String("out")+" the node's proof that "+claim.String()))
	})
}
