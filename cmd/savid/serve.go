package main

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/internal/committee/member"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func homeFlag() cli.Flag {
	return &cli.StringFlag{Name: "home", Usage: "the member's `DIR`, with its key, settings and chunks"}
}

func serveCommand() command.Command {
	return command.Command{
		Name:    "serve",
		Summary: "Run a member: check, keep and serve its chunks",
		Details: "DIR/member.json says whom it stores for and serves, and how much. It prints the address to dial once it\n" +
			"answers there, and runs until it is interrupted or its disk fails.",
		Examples: []string{"PROGRAM serve --home demo/member-0 --committee demo/committee.json"},
		Flags: append(command.LogFlags(), homeFlag(), committeeFlag(),
			&cli.StringSliceFlag{Name: "listen", Usage: "listen on this `MULTIADDR`, whatever member.json says; repeatable"},
			switchFlag("recover", "if damage has cost the home its latest chunks, go on without them")),
		Required: []string{"home", "committee"},
		Daemon:   true,
		Run:      runServe,
	}
}

func runServe(c *cli.Context) error {
	config, file, err := memberConfig(c)
	if err != nil {
		return err
	}
	number := slices.Index(file.Committee.Members(), config.Key.Address())
	if number < 0 {
		return fmt.Errorf("%s has the address %s, which is no member in %s; use that member's committee file, or if the key is damaged, restore it",
			filepath.Join(config.Home, committeefile.KeyName), config.Key.Address(), c.String("committee"))
	}
	published, err := file.Peer(number)
	if err != nil {
		return err
	}
	if len(config.Listen) == 0 {
		if config.Listen = published.Addrs; !manet.IsIPLoopback(published.Addrs[0]) {
			return fmt.Errorf("clients dial %s, which is not on loopback, so say where to listen: --listen /ip4/0.0.0.0/tcp/PORT, or listen in member.json", published.Addrs[0])
		}
	}
	node, err := member.Start(config)
	if err != nil {
		return err
	}
	announce(c, config, node, number, file.Members[number])
	return node.Run(c.Context)
}

func memberConfig(c *cli.Context) (config member.Config, file *committeefile.File, err error) {
	config.Home, config.Recover = c.String("home"), c.Bool("recover")
	if config.Log, err = command.Logger(c); err != nil {
		return config, nil, err
	}
	if file, err = committeefile.Load(c.String("committee")); err != nil {
		return config, nil, err
	}
	config.Key, err = committeefile.LoadKey(filepath.Join(config.Home, committeefile.KeyName))
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s is no member's home, since it has no %s; 'savid new-member' makes one", config.Home, committeefile.KeyName)
	}
	if err != nil {
		return config, nil, err
	}
	settings, err := committeefile.LoadSettings(config.Home)
	if err != nil {
		return config, nil, err
	}
	config.Committee, config.Policy, config.Quota = file.Committee, settings.Policy(), int64(settings.Quota)
	if c.IsSet("listen") {
		settings.Listen = c.StringSlice("listen")
	}
	config.Listen = make([]multiaddr.Multiaddr, len(settings.Listen))
	for i, text := range settings.Listen {
		if config.Listen[i], err = committeefile.ParseAddress(text); err != nil {
			return config, nil, command.Usagef("--listen: %w", err)
		}
	}
	return config, file, nil
}

func announce(c *cli.Context, config member.Config, node *member.Node, number int, published committeefile.Member) {
	chunks, used := node.Usage()
	config.Log.Info("serving", "member", number, "published", published.P2P, "chunks", chunks, "used", units.Size(used).Rounded(), "quota", units.Size(config.Quota))
	result := struct {
		Member    int               `json:"member"`
		Address   committee.Address `json:"address"`
		P2P       string            `json:"p2p"`
		Listening []string          `json:"listening"`
	}{Member: number, Address: published.Address, P2P: published.P2P}
	info := node.Info()
	for _, address := range info.Addrs {
		result.Listening = append(result.Listening, fmt.Sprintf("%s/p2p/%s", address, info.ID))
	}
	// A member whose standard output is closed still has chunks to serve.
	_ = command.Print(c, result, "member %d listens on %s", number, strings.Join(result.Listening, " and "))
}
