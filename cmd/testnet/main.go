// Testnet runs a whole Colonnade network on one machine. Start with
// "testnet run" and "testnet --help".
package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/cmd/internal/nodecmd"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/testnet"
)

const scenarios = `The chain main is always honest. A scenario adds a chain of its own name, whose producer
misbehaves at height 3:
  honest      nothing
  withhold    only k-1 chunks are released
  fraud       a transfer overspends
  rescue      as fraud, but the producer answers only light nodes' samples, then leaves
  equivocate  two headers are signed
  all         each of these`

func main() {
	command.Program{
		Name:    "testnet",
		Summary: "run a Colonnade network on this machine",
		Check:   savid.CheckKernel,
		Commands: []command.Command{
			runCommand(), upCommand(),
			nodeCommand("producer", api.Producer), nodeCommand("fullnode", api.Full), nodeCommand("lightnode", api.Light),
		},
	}.Main()
}

func sharedFlags(defaults testnet.Config) []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "scenario", Value: defaults.Scenario, Usage: "the scenario's `NAME`"},
		&cli.IntFlag{Name: "full", Value: defaults.Full, Usage: "run `N` full nodes"},
		&cli.IntFlag{Name: "custodians", Value: defaults.Custodians, Usage: "run `N` light nodes with custody"},
		&cli.IntFlag{Name: "light", Value: defaults.Light, Usage: "run `N` plain light nodes"},
		command.DurationFlag("block-time", defaults.BlockTime, "make a block every `DURATION`"),
		command.DurationFlag("fraud-window", defaults.FraudWindow, "light nodes wait this `DURATION` for a fraud proof"),
		command.SizeFlag("block-size", defaults.BlockSize, "fill blocks to this `SIZE` with random bytes; 0 for no filler"),
		&cli.StringFlag{Name: "file", Usage: "publish the file at `PATH` as a blob on main"},
	}
}

// override puts the flags that the user set over a configuration.
func override(c *cli.Context, config testnet.Config) (_ testnet.Config, err error) {
	for name, field := range map[string]*int{
		"full": &config.Full, "custodians": &config.Custodians, "light": &config.Light,
		"blocks": &config.Blocks, "members": &config.Members, "faults": &config.Faults,
	} {
		if c.IsSet(name) {
			*field = c.Int(name)
		}
	}
	for name, field := range map[string]*time.Duration{
		"block-time": &config.BlockTime, "fraud-window": &config.FraudWindow, "retention": &config.Retention, "latency": &config.Latency,
	} {
		if c.IsSet(name) {
			*field = command.Duration(c, name)
		}
	}
	if c.IsSet("members") && !c.IsSet("faults") {
		config.Faults = (config.Members - 1) / 3
	}
	if c.IsSet("scenario") {
		config.Scenario = strings.ToLower(c.String("scenario"))
	}
	if c.IsSet("block-size") {
		config.BlockSize = command.Size(c, "block-size")
	}
	if config.FileName = c.String("file"); config.FileName != "" {
		config.File, err = textfile.Read(config.FileName) // whose limit is that of the largest block
	}
	return config, err
}

func runCommand() command.Command {
	defaults := testnet.RunDefaults()
	return command.Command{
		Name: "run", Summary: "Play a scenario in one process, narrate it, check what the nodes concluded, and end",
		Details: scenarios + ", and a committee\n  committee   no chains: disperse --file, or --block-size random bytes, and retrieve them\n\n" +
			"The exit status is 0 only if what was observed on the nodes is what the scenario expects.",
		Examples: []string{
			"PROGRAM run",
			"PROGRAM run --scenario honest --light 100 --custodians 16 --full 3 --block-size 128KiB --latency 100ms",
			"PROGRAM run --scenario committee --members 256 --faults 85 --file batch.bin",
		},
		Flags: append(sharedFlags(defaults),
			&cli.IntFlag{Name: "blocks", Value: defaults.Blocks, Usage: "wait for `N` blocks of each chain"},
			command.DurationFlag("latency", 0, "delay all traffic between nodes by this `DURATION`, each way"),
			&cli.IntFlag{Name: "members", Value: defaults.Members, Usage: "the committee has `N` members"},
			&cli.IntFlag{Name: "faults", Usage: "the committee tolerates `T` faulty members", DefaultText: "just under a third"}),
		Run: func(c *cli.Context) error {
			config, err := override(c, defaults)
			if err != nil {
				return err
			}
			report, err := testnet.Run(c.Context, config, os.Stderr)
			if err != nil {
				return nodecmd.AsUsage(err)
			}
			if err := command.Print(c, report, "%s", report); err != nil || report.OK {
				return err
			}
			return command.ErrNegative
		},
	}
}

func upCommand() command.Command {
	defaults := testnet.UpDefaults()
	return command.Command{
		Name: "up", Summary: "Run one process per node, with a dashboard, until interrupted",
		Details: scenarios + "\n\nThere is also the chain demo, whose producer misbehaves when the dashboard tells it to. Once every\n" +
			"node is healthy, DIR/nodes.json lists them. With a DIR that exists, the testnet resumes.",
		Examples: []string{"PROGRAM up --dir .testnet", "PROGRAM up --dir cheats --scenario fraud --block-time 1s"},
		Required: []string{"dir"}, Daemon: true,
		Flags: append(sharedFlags(defaults),
			&cli.StringFlag{Name: "dir", Usage: "keep the network file, homes and logs in `DIR`"},
			command.DurationFlag("retention", defaults.Retention, "nodes keep blocks for this `DURATION`"),
			&cli.StringFlag{Name: "dashboard", Usage: "serve the dashboard on this loopback `HOST:PORT` (default: a free port)"}),
		Run: func(c *cli.Context) error {
			config, err := testnet.Resume(c.String("dir"))
			if err == nil {
				config, err = override(c, config)
			}
			if err != nil {
				return err
			}
			program, err := os.Executable()
			if err != nil {
				return fmt.Errorf("cannot find this program in order to start the nodes: %w", err)
			}
			return nodecmd.AsUsage(testnet.Up(c.Context, config, testnet.UpOptions{
				Dir: c.String("dir"), Program: program, Dashboard: c.String("dashboard"), Narration: command.Stderr(c),
				Ready: func(dashboard, nodes string) error {
					return command.Print(c, map[string]string{"dashboard": dashboard, "nodes": nodes}, "dashboard %s\nnodes     %s", dashboard, nodes)
				},
			}))
		},
	}
}

// nodeCommand is how "up" runs a node, so that it needs no other binary.
func nodeCommand(name string, role api.Role) command.Command {
	c := nodecmd.Run(role, "Run one node of 'testnet up'", "PROGRAM "+name+" ...   (as DIR/nodes.json has it)")
	c.Name, c.Hidden = name, true
	if role == api.Producer {
		c.Flags = append(c.Flags, &cli.StringFlag{Name: "dir", Usage: "the testnet's `DIR`"})
		c.Required = append(c.Required, "dir", "chain")
	}
	c.Run = func(c *cli.Context) error {
		config, err := nodecmd.Config(c, role)
		ctx := testnet.WithParent(c.Context)
		if err == nil && role == api.Producer {
			ctx, err = testnet.Steer(ctx, c.String("dir"), config.Chain)
		}
		if err != nil {
			return err
		}
		return nodecmd.Serve(ctx, c, config)
	}
	return c
}
