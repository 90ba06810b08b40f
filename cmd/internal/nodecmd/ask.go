package nodecmd

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/ledger"
)

// How long a command waits by default: for a node's own answer, and for one that
// takes a block or a download. That one goes on for as long as its data flows.
const (
	Quick = 15 * time.Second
	Slow  = 10 * time.Minute
)

// Asking completes a command that talks to a running node.
func Asking(c command.Command, patience time.Duration, run func(*cli.Context, *api.Client) error) command.Command {
	c.Flags = slices.Concat([]cli.Flag{apiFlag()}, c.Flags, []cli.Flag{
		tokenFlag(),
		command.DurationFlag("timeout", patience, "give up after this `DURATION`"),
	})
	c.Required = append([]string{"api"}, c.Required...)
	c.Run = func(c *cli.Context) error {
		client, err := newClient(c)
		if err != nil {
			return err
		}
		timeout := command.Duration(c, "timeout")
		var cancel context.CancelFunc
		if patience == Slow && !c.IsSet("timeout") {
			c.Context, cancel = whileFlowing(c.Context, client, timeout)
		} else {
			c.Context, cancel = context.WithTimeout(c.Context, timeout)
		}
		defer cancel()
		if err = run(c, client); err != nil && errors.Is(context.Cause(c.Context), context.DeadlineExceeded) {
			return fmt.Errorf("the node did not answer within the --timeout of %s", units.Duration(timeout))
		}
		return err
	}
	return c
}

func apiFlag() cli.Flag {
	return &cli.StringFlag{Name: "api", Usage: "the node's API, as a `URL` or HOST:PORT"}
}

func tokenFlag() cli.Flag {
	return &cli.StringFlag{Name: "api-token", Usage: "the API's `TOKEN`, if it needs one"}
}

func newClient(c *cli.Context) (*api.Client, error) {
	client, err := api.NewClient(c.String("api"), c.String("api-token"))
	if err != nil {
		return nil, command.Usagef("--api: %w", err)
	}
	return client, nil
}

// ChainFlag declares --chain. Read it with [Chain].
func ChainFlag() cli.Flag {
	return &cli.StringFlag{Name: "chain", Usage: "the chain's `NAME`, if the node follows several"}
}

// Chain returns the chain that --chain names, or else the node's only one.
func Chain(c *cli.Context, client *api.Client) (string, api.ChainStatus, error) {
	status, err := client.Status(c.Context)
	if err != nil {
		return "", api.ChainStatus{}, err
	}
	name, names := c.String("chain"), slices.Sorted(maps.Keys(status.Chains))
	if name == "" && len(names) != 1 {
		return "", api.ChainStatus{}, command.Usagef("the node follows the chains %q; name one with --chain", names)
	} else if name == "" {
		name = names[0]
	}
	found, ok := status.Chains[name]
	if !ok {
		return "", found, fmt.Errorf("the node follows no chain %q, only %q", name, names)
	}
	return name, found, nil
}

// Status returns the command "status".
func Status() command.Command {
	return Asking(command.Command{
		Name: "status", Summary: "Show a running node's peers and how far it has come on each chain",
		Examples: []string{"PROGRAM status --api http://127.0.0.1:7700"},
	}, Quick, func(c *cli.Context, client *api.Client) error {
		status, err := client.Status(c.Context)
		if err != nil {
			return err
		}
		health := "healthy"
		for _, name := range slices.Sorted(maps.Keys(status.Chains)) {
			if status.Chains[name].Stalled {
				health = fmt.Sprintf("but the chain %q is not advancing", name)
			}
		}
		if err := client.Health(c.Context); err != nil {
			health = "not healthy: " + command.OneLine(err.Error())
		}
		var text strings.Builder
		fmt.Fprintf(&text, "%s on the network %q, with %d peers, %s\n", command.OneLine(string(status.Role)), status.Network, status.Peers, health)
		for _, address := range status.Addresses {
			fmt.Fprintln(&text, "p2p", command.OneLine(address))
		}
		if status.Assurance == api.ByVerifiers {
			fmt.Fprintf(&text, "it accepts a block once a quorum of %d of its verifiers has run it\n", status.Quorum)
		}
		if status.Archive {
			fmt.Fprintln(&text, "it is an archive")
		}
		for _, warning := range status.Warnings {
			if warning.Chain != "" {
				warning.Message = fmt.Sprintf("chain %q: %s", warning.Chain, warning.Message)
			}
			fmt.Fprintln(&text, "warning:", command.OneLine(warning.Message))
		}
		table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		fmt.Fprint(table, "\nCHAIN\tHEAD\tACCEPTED\tANCHOR\tNOTE")
		for _, name := range slices.Sorted(maps.Keys(status.Chains)) {
			s := status.Chains[name]
			fmt.Fprintf(table, "\n%s\t%d\t%d\t%d\t%s", command.OneLine(name), s.Head, s.Accepted, s.Anchor, note(s))
		}
		if err := table.Flush(); err != nil {
			return err
		}
		return command.Print(c, status, "%s", text.String())
	})
}

func note(s api.ChainStatus) string {
	switch {
	case s.Unsupported:
		return "its state machine is not supported"
	case s.InvalidFrom > 0:
		return fmt.Sprintf("invalid from block %d", s.InvalidFrom)
	case s.Unavailable > 0 && !s.Stalled:
		return fmt.Sprintf("unavailable blocks: %d", s.Unavailable)
	case s.Reason != "":
		return command.OneLine(s.Reason)
	}
	return "-"
}

// Block returns the command "block".
func Block() command.Command {
	return Asking(command.Command{
		Name: "block", Summary: "Show what a running node has concluded about a block",
		Args: []string{"HEIGHT"}, Flags: []cli.Flag{ChainFlag()},
		Examples: []string{"PROGRAM block --api http://127.0.0.1:7700 --chain main 3"},
	}, Quick, func(c *cli.Context, client *api.Client) error {
		height, err := strconv.ParseUint(c.Args().First(), 10, 64)
		if err != nil || height == 0 {
			return command.Usagef("HEIGHT must be a whole number from 1, not %q", c.Args().First())
		}
		name, _, err := Chain(c, client)
		if err != nil {
			return err
		}
		block, err := client.Block(c.Context, name, height)
		if err != nil {
			return err
		}
		return command.Print(c, block, "%s", DescribeBlock(name, block))
	})
}

// DescribeBlock puts a block into a few lines.
func DescribeBlock(chainName string, b api.Block) string {
	text := fmt.Sprintf("block %d of %q is %s\nhash        %s\ncommitment  %s\nsize        %d bytes in %d records; any %d of %d chunks rebuild it",
		b.Height, chainName, command.OneLine(string(b.Status)), b.Hash, b.Commitment, b.Size, b.Records, b.Columns, b.Chunks)
	if len(b.Samples) > 0 {
		text += fmt.Sprintf("\nsamples     %d of %d verified (%d from custodians), in %s",
			len(b.Samples)-len(b.Missing), len(b.Samples), b.Sources.Custodians, units.Size(b.BytesDownloaded).Rounded())
	}
	return text
}

// OutFlag declares --out.
func OutFlag(what string) cli.Flag {
	return &cli.StringFlag{Name: "out", Usage: "write " + what + " to `FILE`; - is standard output"}
}

// Get returns the command "get".
func Get() command.Command {
	return Asking(command.Command{
		Name: "get", Summary: "Read a blob through a running node, which verifies it",
		Args: []string{"ID"}, Flags: []cli.Flag{OutFlag("the blob")}, Required: []string{"out"},
		Examples: []string{"PROGRAM get --api http://127.0.0.1:7700 --out batch.bin 0x01..."},
	}, Slow, func(c *cli.Context, client *api.Client) error {
		var id chain.BlobID
		if err := id.UnmarshalText([]byte(c.Args().First())); err != nil {
			return command.Usagef("ID: %w", err)
		}
		out := c.String("out")
		if err := command.CheckOut(out); err != nil {
			return err
		}
		blob, err := client.Blob(c.Context, id)
		if err == nil {
			err = command.WriteOut(c, out, atomicfile.Bytes(blob))
		}
		if err != nil {
			return err
		}
		return command.Print(c, map[string]any{"id": id, "height": id.Height, "size": len(blob)},
			"%d verified bytes from block %d are in %s", len(blob), id.Height, command.OneLine(out))
	})
}

// Balance returns the command "balance".
func Balance() command.Command {
	return Asking(command.Command{
		Name: "balance", Summary: "Show an account after a running node's newest accepted block",
		Details: "A light node gets the account from a full node, and checks its Merkle witness against the header.",
		Args:    []string{"ADDRESS"}, Flags: []cli.Flag{ChainFlag()},
		Examples: []string{"PROGRAM balance --api http://127.0.0.1:7700 0x3b6a..."},
	}, 4*Quick, func(c *cli.Context, client *api.Client) error {
		var address ledger.Address
		if err := address.UnmarshalText([]byte(c.Args().First())); err != nil {
			return command.Usagef("ADDRESS: %w", err)
		}
		name, _, err := Chain(c, client)
		if err != nil {
			return err
		}
		account, err := client.Account(c.Context, name, address)
		if err != nil {
			return err
		}
		return command.Print(c, account, "balance %d, next nonce %d, after block %d", account.Balance, account.Nonce, account.Height)
	})
}
