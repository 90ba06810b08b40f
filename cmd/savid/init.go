package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/multiformats/go-multiaddr"
	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/savid/committee"
)

const (
	committeeName = "committee.json"
	disperserName = "disperser.key"
)

// Free ports are sought below those that the system gives to outgoing
// connections, one of which could take a member's port while it is down.
const (
	lowestPort  = 10000
	highestPort = 32767
)

func initCommand() command.Command {
	return command.Command{
		Name:    "init",
		Summary: "Make a whole committee on this machine",
		Details: "It writes DIR/committee.json, DIR/member-<m>/ for m from 0, and DIR/disperser.key, which all members store for.\n" +
			"For a real committee, in which nobody sees another's key, use new-member and gather.",
		Examples: []string{"PROGRAM init --dir demo --members 4 --faults 1", "PROGRAM init --dir large --members 64 --faults 21 --scheme bls"},
		Flags: settingsFlags(&cli.StringFlag{Name: "dir", Usage: "make the committee in `DIR`"},
			numberFlag("members", "make `N` members"), faultsFlag(), schemeFlag(),
			&cli.IntFlag{Name: "port", Usage: "give member m the TCP port `P`+m", Base: 10, DefaultText: "free ports"}),
		Required: []string{"dir", "members", "faults"},
		Run:      runInit,
	}
}

func runInit(c *cli.Context) error {
	dir, n, faults := c.String("dir"), c.Int("members"), c.Int("faults")
	if err := committee.CheckSize(n, faults); err != nil {
		return command.Usagef("--%w", err)
	}
	settings, err := settingsFrom(c)
	if err != nil {
		return err
	}
	scheme, err := schemeFrom(c)
	if err != nil {
		return err
	}
	ports, err := choosePorts(c, n)
	if err != nil {
		return err
	}
	if err := prepareDir(dir, n); err != nil {
		return err
	}
	disperser, err := committeefile.CreateKey(filepath.Join(dir, disperserName))
	if err != nil {
		return err
	}
	settings.Dispersers = append(settings.Dispersers, disperser.Address())
	members := make([]committeefile.Member, n)
	var writers errgroup.Group
	writers.SetLimit(filesAtOnce)
	for m, port := range ports {
		writers.Go(func() (err error) {
			members[m], err = committeefile.CreateHome(memberHome(dir, m), scheme, multiaddr.StringCast("/ip4/127.0.0.1/tcp/"+strconv.Itoa(port)), settings)
			return err
		})
	}
	if err := writers.Wait(); err != nil {
		return err
	}
	file, err := committeefile.New(scheme, faults, members)
	if err != nil {
		return err
	}
	path := filepath.Join(dir, committeeName)
	if err := atomicfile.Create(path, 0o644, file.Text()); err != nil {
		return err
	}
	summary := summarizeCommittee(file.Committee)
	return command.Print(c, summary, "%s\nstart each member like this one: savid serve --home %s --committee %s", summary, memberHome(dir, 0), path)
}

func memberHome(dir string, m int) string { return filepath.Join(dir, "member-"+strconv.Itoa(m)) }

// prepareDir makes sure that init will neither replace a file nor stop halfway at one.
func prepareDir(dir string, members int) error {
	paths := []string{filepath.Join(dir, committeeName), filepath.Join(dir, disperserName)}
	for m := range members {
		paths = append(paths, memberHome(dir, m))
	}
	for _, path := range paths {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists already; choose another --dir", path)
		}
	}
	return os.MkdirAll(dir, 0o755)
}

func choosePorts(c *cli.Context, count int) (ports []int, _ error) {
	if c.IsSet("port") {
		first, last := c.Int("port"), 1<<16-count
		if first < 1 || first > last {
			return nil, command.Usagef("--port must be from 1 to %d, not %d", last, first)
		}
		for m := range count {
			ports = append(ports, first+m)
		}
		return ports, nil
	}
	for _, offset := range rand.Perm(highestPort - lowestPort + 1) {
		listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(lowestPort+offset))
		if err != nil || listener.Close() != nil {
			continue
		}
		if ports = append(ports, lowestPort+offset); len(ports) == count {
			return ports, nil
		}
	}
	return nil, errors.New("there are too few free TCP ports on 127.0.0.1; choose some with --port")
}
