package main

import (
	"crypto/ed25519"
	"errors"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/cmd/internal/nodecmd"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/ledger"
)

func submitCommand() command.Command {
	return nodecmd.Asking(command.Command{
		Name: "submit", Summary: "Publish files as blobs, and print their ids",
		Details: "It returns once the block is on the producer's disk and published. Several files land in one block, in order,\n" +
			"or not at all; --json then prints a list of receipts.",
		Args: []string{"FILE..."},
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "namespace", Usage: "a `NAME` of up to 128 bytes by which readers can find the blobs"},
			&cli.StringFlag{Name: "idempotency-key", Usage: "publish nothing if the same files came with this `TEXT` before, and print their ids again"},
		},
		Examples: []string{
			"PROGRAM submit --api http://127.0.0.1:7700 --namespace batches batch.bin",
			"PROGRAM submit --api http://127.0.0.1:7700 --idempotency-key batch-17 header.bin body.bin",
		},
	}, nodecmd.Slow, runSubmit)
}

func runSubmit(c *cli.Context, client *api.Client) error {
	var blobs []api.Submission
	for _, path := range c.Args().Slice() {
		data, err := textfile.Read(path) // whose limit is that of the largest block
		if err != nil {
			return err
		}
		blobs = append(blobs, api.Submission{Namespace: c.String("namespace"), Data: data})
	}
	key := c.String("idempotency-key")
	if len(blobs) == 1 {
		receipt, err := client.SubmitOnce(c.Context, key, blobs[0].Namespace, blobs[0].Data)
		if err != nil {
			return err
		}
		return command.Print(c, receipt, "%s", receipt.ID)
	}
	receipts, err := client.SubmitBatch(c.Context, key, blobs)
	if err != nil {
		return err
	}
	ids := convert.Each(receipts, func(r api.Receipt) string { return r.ID.String() })
	return command.Print(c, receipts, "%s", strings.Join(ids, "\n"))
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
	nextNonce := func() (uint64, error) {
		account, err := client.Account(c.Context, name, ledger.AddressOf(key))
		return account.Nonce, err
	}
	if !c.IsSet("nonce") {
		if nonce, err = nextNonce(); err != nil {
			return err
		}
	}
	for {
		height, err := client.Transfer(c.Context, ledger.SignTransfer(key, status.ID, to, amount, nonce))
		if err == nil {
			return command.Print(c, map[string]any{"chain": name, "height": height, "nonce": nonce}, "sent %d in block %d", amount, height)
		}
		if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Code != "refused" || c.IsSet("nonce") {
			return err
		}
		// If another transfer from this key has taken the nonce, this one can never be
		// included. It is then safe to sign it again with the next nonce.
		next, failure := nextNonce()
		if failure != nil || next <= nonce {
			return err
		}
		nonce = next
	}
}
