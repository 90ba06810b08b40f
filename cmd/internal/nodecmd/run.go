// Package nodecmd holds the commands that the node binaries share: running a
// role, and asking a running node. Start at [Run] and [Status].
package nodecmd

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/node"
)

// NetworkFlag declares --network. Read it with [Network].
func NetworkFlag() cli.Flag { return &cli.StringFlag{Name: "network", Usage: "the network `FILE`"} }

// Network loads the file that --network names.
func Network(c *cli.Context) (*chain.Network, error) { return chain.LoadNetwork(c.String("network")) }

// PeerFlag declares --peer.
func PeerFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "peer", Usage: "join through the node at this `MULTIADDR`, as it printed it; repeatable"}
}

// SamplingFlags declares --sample-bits and --deadline.
func SamplingFlags() []cli.Flag {
	return []cli.Flag{
		&cli.IntFlag{Name: "sample-bits", Value: node.DefaultSampleBits, Usage: "take enough samples for a withheld block to pass with a chance of at most 2^-`N`"},
		deadlineFlag(),
	}
}

func deadlineFlag() cli.Flag {
	return command.DurationFlag("deadline", node.DefaultDeadline, "call a block unavailable if its data is missing, and not flowing, for this `DURATION`")
}

// NotZero refuses a zero, which package node would take for "the default".
func NotZero(c *cli.Context, names ...string) error {
	for _, name := range names {
		if c.IsSet(name) && strings.Trim(c.String(name), "0sB") == "" {
			return command.Usagef("--%s must be more than zero", name)
		}
	}
	return nil
}

// AsUsage gives an error in a node's settings the exit status of wrong usage.
func AsUsage(err error) error {
	if errors.Is(err, node.ErrConfig) {
		return command.Usagef("%s", strings.TrimPrefix(err.Error(), node.ErrConfig.Error()+": "))
	}
	return err
}

func runFlags(role api.Role) []cli.Flag {
	flags := []cli.Flag{
		&cli.StringFlag{Name: "home", Usage: "`DIR` for the node's keys and data"},
		NetworkFlag(), PeerFlag(),
		&cli.StringSliceFlag{Name: "listen", Usage: "accept peers on this TCP or QUIC `MULTIADDR`; repeatable (default: a free port on loopback)"},
		&cli.StringSliceFlag{Name: "announce", Usage: "tell peers to dial this `MULTIADDR` and not the listening one; repeatable"},
		&cli.BoolFlag{Name: "map-port", Usage: "ask the router, by UPnP or NAT-PMP, to forward a port to --listen"},
		&cli.IntFlag{Name: "max-peers", Usage: "close the least useful connections above `N`; up to 1.5 times N that sampling needs are spared", DefaultText: "48 for a plain light node, else 1024"},
		&cli.StringFlag{Name: "api", Usage: "serve HTTP on `HOST:PORT` (default: a free port on loopback)"},
		&cli.StringFlag{Name: "api-token", Usage: "require this `TOKEN` of HTTP clients; needed off loopback, and best set in the environment"},
		command.ReadTokenFlag(), command.OriginFlag(),
		&cli.BoolFlag{Name: "require-accepted", Usage: "serve blobs only of accepted blocks", DisableDefaultText: true},
		&cli.StringSliceFlag{Name: "trust", Usage: "start from the header `CHAIN:HEIGHT:HASH` and not the oldest that peers retain; repeatable"},
		&cli.BoolFlag{Name: "archive", Usage: "keep blocks beyond the network's retention; the home remembers it until --archive=false", DisableDefaultText: true},
	}
	switch role {
	case api.Producer:
		flags = append(flags,
			&cli.StringFlag{Name: "chain", Usage: "produce the chain of this `NAME`, if several have the home's key"},
			command.DurationFlag("block-time", node.DefaultBlockTime, "make a block every `DURATION`"),
			&cli.BoolFlag{Name: "require-placement", Usage: "acknowledge data only once a full node or custodians could rebuild its block", DisableDefaultText: true},
			&cli.BoolFlag{Name: "recover", Usage: "after restoring a backup or the key alone: fetch the later blocks from peers, then go on", DisableDefaultText: true},
			&cli.BoolFlag{Name: "latest-home", Usage: "sign without first hearing from a peer; with an old copy of the home, that convicts the chain", DisableDefaultText: true})
	case api.Full:
		flags = append(flags, deadlineFlag())
	default:
		flags = append(append(flags, SamplingFlags()...),
			&cli.StringSliceFlag{Name: "verifier", Usage: "accept a block only once the full node at this `MULTIADDR` has run it; repeatable"},
			&cli.IntFlag{Name: "quorum", Usage: "accept a block once `N` of the verifiers have run it", DefaultText: "all"},
			&cli.BoolFlag{Name: "custody", Usage: "also store and serve a share of every block's chunks", DisableDefaultText: true},
			command.SizeFlag("quota", node.DefaultQuota, "with --custody, store chunks up to this `SIZE`"))
	}
	if role != api.Producer {
		flags = append(flags,
			&cli.StringSliceFlag{Name: "follow", Usage: "follow the `CHAIN` of this name; repeatable (default: all in the network file)"},
			&cli.GenericFlag{Name: "chain-quota", Value: new(units.Size), DefaultText: "no limit", Usage: "let each chain take up to this `SIZE` on disk; one that needs more waits"})
	}
	return append(flags, command.LogFlags()...)
}

// Run returns the command that runs a role; [api.Light] covers custodians.
func Run(role api.Role, summary string, examples ...string) command.Command {
	return command.Command{
		Name: "run", Summary: summary, Examples: examples,
		Details: "It prints the address that peers should dial and that of its API, and runs until interrupted.",
		Flags:   runFlags(role), Required: []string{"home", "network"}, Daemon: true,
		Run: func(c *cli.Context) error {
			config, err := Config(c, role)
			if err != nil {
				return err
			}
			return Serve(c.Context, c, config)
		},
	}
}

// Config reads the flags of [Run].
func Config(c *cli.Context, role api.Role) (config node.Config, err error) {
	config = node.Config{
		Role: role, Home: c.String("home"), Peers: c.StringSlice("peer"), Listen: c.StringSlice("listen"), Announce: c.StringSlice("announce"),
		MapPort: c.Bool("map-port"), MaxPeers: c.Int("max-peers"), API: c.String("api"), APIToken: c.String("api-token"),
		APIReadToken: c.String("api-read-token"), APIOrigins: c.StringSlice("api-origin"), RequireAccepted: c.Bool("require-accepted"),
		Archive: c.Bool("archive"), EndArchive: c.IsSet("archive") && !c.Bool("archive"),
	}
	switch role {
	case api.Producer:
		config.Chain, config.BlockTime = c.String("chain"), command.Duration(c, "block-time")
		config.RequirePlacement = c.Bool("require-placement")
		config.Recover, config.LatestHome = c.Bool("recover"), c.Bool("latest-home")
	case api.Full:
		config.Deadline = command.Duration(c, "deadline")
	default:
		config.Deadline, config.SampleBits, config.Quota = command.Duration(c, "deadline"), c.Int("sample-bits"), command.Size(c, "quota")
		config.Verifiers, config.Quorum = c.StringSlice("verifier"), c.Int("quorum")
		if c.Bool("custody") {
			config.Role = api.Custodian
		}
	}
	if role != api.Producer {
		config.Follow, config.ChainQuota = c.StringSlice("follow"), command.Size(c, "chain-quota")
	}
	if err := NotZero(c, "chain-quota", "max-peers", "block-time", "deadline", "sample-bits", "quota", "quorum"); err != nil {
		return config, err
	}
	for _, text := range c.StringSlice("trust") {
		anchor, ok := parseAnchor(text)
		if !ok {
			return config, command.Usagef("--trust takes CHAIN:HEIGHT:HASH, with the hash that a node shows for that block, not %q", text)
		}
		config.Trust = append(config.Trust, anchor)
	}
	if config.Log, err = command.Logger(c); err == nil {
		config.Network, err = Network(c)
	}
	return config, err
}

func parseAnchor(text string) (anchor node.Anchor, ok bool) {
	parts := strings.Split(text, ":") // a chain's name may hold colons
	name := len(parts) - 2
	if name < 1 || anchor.Hash.UnmarshalText([]byte(parts[name+1])) != nil {
		return anchor, false
	}
	height, err := strconv.ParseUint(parts[name], 10, 64)
	anchor.Chain, anchor.Height = strings.Join(parts[:name], ":"), height
	return anchor, err == nil
}

// Serve opens a node, prints its addresses and runs it until ctx ends.
func Serve(ctx context.Context, c *cli.Context, config node.Config) error {
	n, err := node.Open(ctx, config)
	if err != nil {
		return AsUsage(err)
	}
	addresses := n.Addresses()
	// With standard output closed, the log still has them.
	_ = command.Print(c, map[string]any{"p2p": addresses, "api": n.API()}, "p2p %s\napi %s", strings.Join(addresses, "\np2p "), n.API())
	config.Log.Info("running", "role", config.Role, "network", config.Network.Name, "p2p", strings.Join(addresses, " "), "api", n.API())
	return n.Run(ctx)
}
