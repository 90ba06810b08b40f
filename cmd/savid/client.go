package main

import (
	"context"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/internal/base/command"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func committeeFlag() cli.Flag {
	return &cli.StringFlag{Name: "committee", Usage: "the committee `FILE`"}
}

func timeoutFlag() cli.Flag {
	return &cli.GenericFlag{
		Name: "timeout", Usage: "keep trying the members for this `DURATION`", Value: new(units.Duration),
		DefaultText: "30s, 1s more for each MB of chunks, and for as long as they flow",
	}
}

// connection is a client's view of the committee that its flags name.
type connection struct {
	*committeefile.File
	transport *committeenet.Transport
}

// connect reads --committee and, if it is set, --key.
func connect(c *cli.Context) (*connection, error) {
	file, err := committeefile.Load(c.String("committee"))
	if err != nil {
		return nil, err
	}
	peers, err := file.Peers()
	if err != nil {
		return nil, err
	}
	var key *committee.Key
	if path := c.String("key"); path != "" {
		if key, err = committeefile.LoadKey(path); err != nil {
			return nil, err
		}
	}
	transport, err := committeenet.Dial(file.Committee, peers, key)
	return &connection{file, transport}, err
}

// close reports nothing: by now the outcome is settled.
func (conn *connection) close() { _ = conn.transport.Close() }

// client returns a client with a progress bar, and a function that takes the bar
// off the terminal even if the work fell short.
func (conn *connection) client(c *cli.Context, label string, steps int) (client *committee.Client, clearBar func()) {
	progress := command.Progress(label)
	client = &committee.Client{Committee: conn.Committee, Transport: conn.transport, Timeout: command.Duration(c, "timeout"), Progress: progress}
	return client, func() { progress(steps, steps) }
}

// collectEagerly keeps the peak memory of a large file near what is in use.
// That costs little, since the matrix and the chunks hold no pointers.
func collectEagerly() { debug.SetGCPercent(20) }

type memberFailure struct {
	Number  int               `json:"member"`
	Address committee.Address `json:"address"`
	P2P     string            `json:"p2p"`
	Reason  string            `json:"reason"`
}

func (f memberFailure) String() string {
	place, _, _ := strings.Cut(f.P2P, "/p2p/")
	return command.OneLine(fmt.Sprintf("member %d (%s at %s): %s", f.Number, f.Address, place, f.Reason))
}

func (conn *connection) describe(failures committee.Failures) []memberFailure {
	described := []memberFailure{}
	for _, m := range slices.Sorted(maps.Keys(failures)) {
		described = append(described, memberFailure{m, conn.Members[m].Address, conn.Members[m].P2P, failures[m].Error()})
	}
	return described
}

type memberWarning struct {
	Number  int       `json:"member"`
	Code    string    `json:"code"`
	Message string    `json:"message"`
	Since   time.Time `json:"since"`
}

// warnings asks the members that are up.
func (conn *connection) warnings(c *cli.Context, down committee.Failures) []memberWarning {
	ctx, cancel := context.WithTimeout(c.Context, command.Duration(c, "timeout"))
	defer cancel()
	byMember := make([][]memberWarning, conn.Committee.Size())
	var asking sync.WaitGroup
	for m := range byMember {
		if down[m] == nil {
			asking.Go(func() {
				list, _ := conn.transport.Warnings(ctx, m) // a member of an earlier release cannot tell
				for _, w := range list {
					byMember[m] = append(byMember[m], memberWarning{m, w.Code, w.Message, w.Since})
				}
			})
		}
	}
	asking.Wait()
	return append([]memberWarning{}, slices.Concat(byMember...)...)
}

func statusCommand() command.Command {
	return command.Command{
		Name:     "status",
		Summary:  "Ask which members are up, and what they warn of",
		Details:  "The exit status is 0 if a quorum answers, which is what disperse needs, and 1 if not.",
		Examples: []string{"PROGRAM status --committee demo/committee.json", "PROGRAM status --committee demo/committee.json --wait 10s"},
		Flags: []cli.Flag{
			committeeFlag(), command.DurationFlag("timeout", 5*time.Second, "give a member this `DURATION` to answer"),
			command.DurationFlag("wait", 0, "ask again for this `DURATION` until all members are up"),
		},
		Required: []string{"committee"},
		Run:      runStatus,
	}
}

func runStatus(c *cli.Context) error {
	conn, err := connect(c)
	if err != nil {
		return err
	}
	defer conn.close()
	probe := func() committee.Failures {
		ctx, cancel := context.WithTimeout(c.Context, command.Duration(c, "timeout"))
		defer cancel()
		return conn.transport.Probe(ctx, conn.Committee.Size())
	}
	giveUp, failures := time.Now().Add(command.Duration(c, "wait")), probe()
	for len(failures) > 0 && time.Now().Before(giveUp) && c.Err() == nil {
		time.Sleep(100 * time.Millisecond)
		failures = probe()
	}
	if err := c.Err(); err != nil {
		return err
	}
	result := struct {
		committeeSummary
		Up       int             `json:"up"`
		Down     []memberFailure `json:"down"`
		Warnings []memberWarning `json:"warnings"`
	}{summarizeCommittee(conn.Committee), conn.Committee.Size() - len(failures), conn.describe(failures), conn.warnings(c, failures)}
	lines := []string{result.String(), fmt.Sprintf("%d of %d members are up", result.Up, result.Members)}
	for _, failure := range result.Down {
		lines = append(lines, failure.String())
	}
	for _, warning := range result.Warnings {
		lines = append(lines, fmt.Sprintf("member %d warns: %s", warning.Number, warning.Message))
	}
	if err := command.Print(c, result, "%s", strings.Join(lines, "\n")); err != nil || result.Up >= result.Quorum {
		return err
	}
	return command.ErrNegative
}
