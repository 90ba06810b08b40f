//go:build compat

package endtoend

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/released"
	"github.com/colonnade-da/colonnade/ledger"
)

// release is a set of programs: those of [released.Commit], or today's.
type release string

const (
	oldRelease release = "old"
	newRelease release = "new"
)

var releases = []release{oldRelease, newRelease}

func (r release) other() release { return releases[1-slices.Index(releases, r)] }

func (r release) program(name string) string {
	if r == oldRelease {
		return filepath.Join(bin, "old", name)
	}
	return filepath.Join(bin, name)
}

var buildOldRelease = sync.OnceValue(func() error {
	source := filepath.Join(bin, "old-source")
	if err := os.Mkdir(source, 0o700); err != nil {
		return err
	}
	if err := released.Extract(source); err != nil {
		return err
	}
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", filepath.Join(bin, "old")+"/",
		"-ldflags=-s -w -X github.com/colonnade-da/colonnade/internal/version.stamped="+released.Commit, "./cmd/...")
	build.Dir, build.Env = source, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build the release: %w: %s", err, output)
	}
	return nil
})

// mixedDesk is a desk with the programs of both releases.
type mixedDesk struct{ *desk }

func newMixedDesk(t *testing.T) mixedDesk {
	t.Helper()
	t.Parallel()
	d := newDesk(t)
	d.check(buildOldRelease())
	return mixedDesk{d}
}

// running is a node of one release.
type running struct {
	*process
	release release
	role    api.Role
	home    string
}

var roleCommands = map[api.Role][]string{
	api.Producer: {"producer", "run", "--block-time", "250ms"}, api.Full: {"fullnode", "run"},
	api.Custodian: {"lightnode", "run", "--custody"}, api.Light: {"lightnode", "run"},
}

// addChain makes a producer's home, which is named after its chain.
func (d mixedDesk) addChain(r release, name string, flags ...string) {
	d.Helper()
	d.run(append([]string{r.program("producer"), "init", "--home", name, "--network", "network.json", "--chain", name, "--fraud-window", "200ms"}, flags...)...)
}

func (d mixedDesk) start(r release, role api.Role, home string, flags ...string) running {
	d.Helper()
	command := roleCommands[role]
	p := d.serve(slices.Concat([]string{r.program(command[0])}, command[1:], []string{"--home", home, "--network", "network.json"}, flags)...)
	status, err := p.Status(d.Context())
	if d.check(err); status.Role != role || (status.Version == released.Commit) != (r == oldRelease) {
		d.Fatalf("the %s %s says that it is %+v", r, role, status)
	}
	return running{p, r, role, home}
}

func through(peers ...running) (flags []string) {
	for _, peer := range peers {
		flags = append(flags, "--peer", peer.p2p)
	}
	return flags
}

// cargo is a blob and a transfer that went into a chain.
type cargo struct {
	blob      chain.BlobID
	content   string
	recipient ledger.Address
	height    uint64 // by which both are in
}

const cargoAmount = 42

// send uses the programs of a release as the producer's client.
func (d mixedDesk) send(client release, producer running) (c cargo) {
	d.Helper()
	d.until("the producer is ready", func() error { return producer.Health(d.Context()) })
	c.content = strings.Repeat(rand.Text(), 400)
	must(rand.Read(c.recipient[:]))
	d.check(os.WriteFile(d.path("blob"), []byte(c.content), 0o644))
	d.run(client.program("producer"), "transfer", "--api", producer.url, "--key", filepath.Join(producer.home, "account.key"),
		"--to", c.recipient.String(), "--amount", fmt.Sprint(cargoAmount))
	d.check(c.blob.UnmarshalText([]byte(strings.TrimSpace(d.run(client.program("producer"), "submit", "--api", producer.url, "blob")))))
	c.height = c.blob.Height
	return c
}

// arrives has each node accept the cargo's blocks, and give the blob and the
// balance to a client of the other release.
func (d mixedDesk) arrives(chainName string, c cargo, nodes ...running) {
	d.Helper()
	for _, n := range nodes {
		d.reach(n.Client, chainName, c.height, api.Accepted)
		client := n.release.other().program("lightnode")
		if got := d.run(client, "get", "--api", n.url, "--out", "-", c.blob.String()); got != c.content {
			d.Errorf("%s gives a blob of %d bytes that differs", n.home, len(got))
		}
		if got := d.run(client, "balance", "--api", n.url, "--chain", chainName, c.recipient.String()); !strings.Contains(got, fmt.Sprintf("balance %d,", cargoAmount)) {
			d.Errorf("%s says %q", n.home, got)
		}
		if dropped := d.metric(n.process, "colonnade_peers_dropped_total"); dropped > 0 {
			d.Errorf("%s took %v honest peers for liars", n.home, dropped)
		}
	}
}

func (d mixedDesk) stop(nodes ...running) {
	d.Helper()
	for _, n := range nodes {
		d.interrupt(n.process)
	}
}

func (d mixedDesk) interrupt(p *process) {
	d.Helper()
	if status := p.end(syscall.SIGTERM); status != 0 {
		d.Errorf("%v ended with the status %d", p.Args, status)
	}
}
