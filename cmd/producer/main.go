// Producer makes the blocks of one chain, and takes blobs and transfers for
// them. Start with "producer --help" and the README.
package main

import (
	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/cmd/internal/nodecmd"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/savid"
)

func main() {
	command.Program{
		Name:    "producer",
		Summary: "make the blocks of one Colonnade chain",
		Check:   savid.CheckKernel,
		Commands: []command.Command{
			initCommand(),
			nodecmd.Run(api.Producer, "Make a block every block time, and place its chunks with their custodians",
				"PROGRAM run --home producer --network network.json --listen /ip4/127.0.0.1/tcp/7600 --api 127.0.0.1:7700"),
			submitCommand(), accountCommand(), transferCommand(), nodecmd.Balance(), nodecmd.Block(), nodecmd.Status(),
		},
	}.Main()
}
