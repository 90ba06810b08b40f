package main

import (
	"crypto/ed25519"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/cmd/internal/nodecmd"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/ledger"
)

func submitCommand() command.Command {
	return nodecmd.Asking(command.Command{
		Name: "submit", Summary: "Publish a file as a blob, and print its id",
		Details:  "It returns once the blob's block is on the producer's disk and published.",
		Args:     []string{"FILE"},
		Flags:    []cli.Flag{&cli.StringFlag{Name: "namespace", Usage: "a `NAME` of up to 128 bytes by which readers can find the blob"}},
		Examples: []string{"PROGRAM submit --api http://127.0.0.1:7700 --namespace batches batch.bin"},
	}, nodecmd.Slow, func(c *cli.Context, client *api.Client) error {
		blob, err := textfile.Read(c.Args().First()) // whose limit is that of the largest block
		if err != nil {
			return err
		}
		receipt, err := client.Submit(c.Context, c.String("namespace"), blob)
		if err != nil {
			return err
		}
		return command.Print(c, receipt, "%s", receipt.ID)
	})
}

func keyFlag() cli.Flag { return &cli.StringFlag{Name: "key", Usage: "the account's key `FILE`"} }

func accountCommand() command.Command {
	return command.Command{
		Name: "account", Summary: "Make an account's key, unless the file exists, and print its address",
		Flags: []cli.Flag{keyFlag()}, Required: []string{"key"},
		Examples: []string{"PROGRAM account --key alice.key"},
		Run: func(c *cli.Context) error {
			seed, err := keyfile.LoadOrCreate(c.String("key"), keyfile.Ed25519)
			if err != nil {
				return err
			}
			address := ledger.AddressOf(ed25519.NewKeyFromSeed(seed))
			return command.Print(c, map[string]any{"address": address}, "%s", address)
		},
	}
}

func transferCommand() command.Command {
	return nodecmd.Asking(command.Command{
		Name: "transfer", Summary: "Sign a transfer, send it to the producer, and print its block's height",
		Required: []string{"key", "to", "amount"},
		Flags: []cli.Flag{
			keyFlag(),
			&cli.StringFlag{Name: "to", Usage: "the recipient's `ADDRESS`"},
			&cli.StringFlag{Name: "amount", Usage: "a whole `NUMBER`"},
			&cli.StringFlag{Name: "nonce", Usage: "this `NUMBER` and not the account's next nonce"},
			nodecmd.ChainFlag(),
		},
		Examples: []string{"PROGRAM transfer --api http://127.0.0.1:7700 --key producer/account.key --to 0x3b6a... --amount 100"},
	}, nodecmd.Slow, runTransfer)
}

func runTransfer(c *cli.Context, client *api.Client) error {
	var to ledger.Address
	if err := to.UnmarshalText([]byte(c.String("to"))); err != nil {
		return command.Usagef("--to: %w", err)
	}
	amount, err := command.Whole(c, "amount")
	if err != nil {
		return err
	}
	nonce, err := command.Whole(c, "nonce")
	if err != nil {
		return err
	}
	seed, err := keyfile.Load(c.String("key"), keyfile.Ed25519)
	if err != nil {
		return err
	}
	key := ed25519.NewKeyFromSeed(seed)
	name, status, err := nodecmd.Chain(c, client)
	if err != nil {
		return err
	}
	if !c.IsSet("nonce") {
		account, err := client.Account(c.Context, name, ledger.AddressOf(key))
		if err != nil {
			return err
		}
		nonce = account.Nonce
	}
	height, err := client.Transfer(c.Context, ledger.SignTransfer(key, status.ID, to, amount, nonce))
	if err != nil {
		return err
	}
	return command.Print(c, map[string]any{"chain": name, "height": height, "nonce": nonce}, "sent %d in block %d", amount, height)
}
