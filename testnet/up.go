package testnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/testnet/internal/dashboard"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

const (
	nodesFile     = "nodes.json"
	healthTimeout = 5 * time.Minute // a resumed node may have to catch up
)

// UpOptions are the rest of what [Up] needs.
type UpOptions struct {
	Dir string
	// Program is the testnet binary, which runs each node.
	Program string
	// Dashboard is a loopback HOST:PORT; by default the same port at every start.
	Dashboard string
	// Narration is told what happens.
	Narration io.Writer
	// Ready is called with the dashboard's URL and the path of nodes.json, once
	// every node is healthy.
	Ready func(dashboard, nodes string) error
}

// Up runs a process for each node, and a dashboard, until ctx ends. It resumes
// from a directory in which it has run before. A node that dies stays down.
func Up(ctx context.Context, config Config, options UpOptions) (err error) {
	if err := config.check(); err != nil {
		return err
	}
	if options.Dir, err = filepath.Abs(options.Dir); err != nil {
		return err
	}
	unlock, err := lock(options.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	members := config.roster(append(config.chainNames(), demoChain))
	plan, genesis, err := prepare(options.Dir, config, 1+2*len(members))
	if err != nil {
		return err
	}
	if err := os.Remove(filepath.Join(options.Dir, nodesFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	server, err := httpd.Listen(cmp.Or(options.Dashboard, loopback(plan.Ports[0])), "")
	if err != nil {
		return fmt.Errorf("the dashboard: %w", err)
	}
	defer func() { _ = server.Close() }() // once it has served, it is closed already
	u := &up{Config: config, UpOptions: options, narrator: &narrator{out: options.Narration, began: time.Now()}, members: members, ports: plan.Ports[1:]}
	defer u.children.stop()
	if err := u.begin(ctx, server.URL()); ctx.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	var nodes []dashboard.Node
	for _, m := range members {
		nodes = append(nodes, dashboard.Node{Name: m.Name, Role: m.Role, Chain: m.Chain, API: m.API, Steerable: m.Role == api.Producer && m.Chain != mainChain})
	}
	return server.Serve(ctx, dashboard.Routes(genesis.Network, nodes), slog.New(slog.NewTextHandler(options.Narration, nil)))
}

func lock(dir string) (unlock func(), err error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if errors.Is(unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		return nil, errors.Join(fmt.Errorf("a testnet is running in %s already", dir), file.Close())
	}
	return func() { _ = file.Close() }, nil
}

type up struct {
	Config
	UpOptions
	*narrator
	members  []*member
	ports    []int
	children children
}

func (u *up) begin(ctx context.Context, dashboardURL string) error {
	u.say("Starting %d processes in %s; each logs to NAME.log there. Blocks are kept for %s.", len(u.members), u.Dir, units.Duration(u.Retention))
	if slices.Contains(u.chainNames(), "rescue") {
		u.say("The blocks of the chain rescue have %s, which the samples of %d light nodes cover.", size(u.rescueSize()), u.Light)
	}
	if err := launch(ctx, u.members, func(m *member, peers []string) error { return u.start(ctx, m, peers) }); err != nil {
		return err
	}
	type listed struct {
		*member
		PID     int      `json:"pid"`
		Command []string `json:"command"`
	}
	var nodes []listed
	for _, m := range u.members {
		process := u.children.named(m.Name)
		if err := await(ctx, healthTimeout, func() error { return process.healthy(ctx, m) }); err != nil {
			return err
		}
		nodes = append(nodes, listed{m, process.Process.Pid, process.Args})
	}
	if u.File != nil {
		receipt, err := u.members[0].client.Submit(ctx, "file", u.File)
		if err != nil {
			return fmt.Errorf("publishing %q: %w", u.FileName, err)
		}
		u.say("Published %q in block %d of main, as %s.", u.FileName, receipt.Height, receipt.ID)
	}
	path := filepath.Join(u.Dir, nodesFile)
	if err := writeJSON(path, map[string]any{"dashboard": dashboardURL, "nodes": nodes}); err != nil {
		return err
	}
	u.say("Every node is healthy. Press Ctrl-C to stop them all.")
	return u.Ready(dashboardURL, path)
}

// command returns what starts a node, at the same addresses every time.
func (u *up) command(m *member, peers []string) []string {
	ports := u.ports[2*slices.Index(u.members, m):]
	m.API = "http://" + loopback(ports[1])
	role := []string{"lightnode", "--deadline", u.deadline().String()}
	switch m.Role {
	case api.Producer:
		role = []string{"producer", "--dir", u.Dir, "--chain", m.Chain, "--block-time", u.BlockTime.String()}
	case api.Full:
		role[0] = "fullnode"
	case api.Custodian:
		role = append(role, "--custody")
	}
	args := slices.Concat([]string{u.Program}, role, []string{
		"--home", filepath.Join(u.Dir, m.Name), "--network", localnet.NetworkFile(u.Dir),
		"--listen", fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", ports[0]), "--api", loopback(ports[1]),
	})
	for _, peer := range peers {
		args = append(args, "--peer", peer)
	}
	return args
}

func (u *up) start(ctx context.Context, m *member, peers []string) (err error) {
	process, err := u.children.start(m.Name, u.command(m, peers), filepath.Join(u.Dir, m.Name+".log"), func(how string) {
		u.say("%s has stopped (%s). Its command in %s starts it again.", m.Name, how, nodesFile)
	})
	if err != nil {
		return err
	}
	if m.client, err = api.NewClient(m.API, ""); err != nil {
		return err
	}
	return await(ctx, joinTimeout, func() error {
		if err := process.failure(); err != nil {
			return err
		}
		// Not the API's answer, which could be that of a node left from another run.
		if m.P2P = process.address(); m.P2P == "" {
			return fmt.Errorf("%s has not started; see %s", m.Name, process.logPath)
		}
		return nil
	})
}
