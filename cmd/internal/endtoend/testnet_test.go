package endtoend

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/testnet"
)

func (d *desk) play(flags ...string) (report testnet.Report) {
	d.Helper()
	d.check(json.Unmarshal([]byte(d.run(append([]string{"testnet", "run", "--json"}, flags...)...)), &report))
	return report
}

func TestRunPlaysEveryScenario(t *testing.T) {
	d := newDesk(t) // not in parallel, as it has use for both cores
	d.check(os.WriteFile(d.path("my file"), []byte(strings.Repeat("real bytes\x00\r\n", 999)), 0o644))
	report := d.play("--file", "my file", "--light", "4", "--block-size", "32KiB", "--blocks", "4", "--fraud-window", "1s", "--members", "7")
	if !report.OK || !report.File.Identical || report.File.Size != 13*999 || report.Transfers == 0 || report.Main.CustodianShare < 0.95 {
		t.Errorf("%+v, %+v, %+v", report, report.File, report.Main)
	}
	ends := map[string]api.Status{"main": api.Accepted, "withhold": api.Unavailable, "fraud": api.Invalid, "rescue": api.Invalid, "equivocate": api.Invalid}
	for _, c := range report.Chains {
		if third := c.Blocks[2]; third.Statuses[ends[c.Name]] != 8 || (c.Fraud != nil) != (ends[c.Name] == api.Invalid) {
			t.Errorf("%s ends at %+v, %v", c.Name, third, c.Fraud)
		}
		delete(ends, c.Name)
	}
	if len(ends) > 0 {
		t.Errorf("it did not play %v", ends)
	}
}

type listed struct {
	Name, Role, Chain, API, P2P string
	PID                         int
	Command                     []string
}

func (l listed) client() *api.Client { return must(api.NewClient(l.API, "")) }

func (d *desk) up(flags ...string) (*process, map[string]listed) {
	d.Helper()
	up := d.spawn(append([]string{"testnet", "up", "--dir", "net"}, flags...)...)
	var file struct {
		Dashboard string
		Nodes     []listed
	}
	if d.check(json.Unmarshal(must(os.ReadFile(d.printed(up, "nodes"))), &file)); file.Dashboard != d.printed(up, "dashboard") {
		d.Errorf("the dashboard is listed as %q", file.Dashboard)
	}
	nodes := map[string]listed{}
	for _, node := range file.Nodes {
		nodes[node.Name] = node
	}
	return up, nodes
}

func gone(nodes ...listed) error {
	for _, node := range nodes {
		if connection, err := net.Dial("tcp", strings.TrimPrefix(node.API, "http://")); err == nil {
			return errors.Join(errors.New(node.Name+" still answers"), connection.Close())
		}
	}
	return nil
}

func TestUpOutlivesAKilledNodeAndResumes(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	up, nodes := d.up("--scenario", "withhold", "--full", "1", "--custodians", "1", "--light", "1", "--block-time", "300ms", "--fraud-window", "300ms", "--block-size", "8KiB")
	light, full := nodes["light-0"], nodes["full-0"]
	if light.Role != "light" || nodes["custodian-0"].Role != "custodian" || nodes["producer-withhold"].Chain != "withhold" {
		t.Fatalf("the nodes are %+v", nodes)
	}
	drawn := d.reach(light.client(), "withhold", 3, api.Unavailable).Samples
	d.check(syscall.Kill(light.PID, syscall.SIGKILL))
	d.until("the light node is gone", func() error { return gone(light) })
	height := d.progress(full.client()).Head + 2
	d.reach(full.client(), "main", height, api.Accepted)
	d.check(gone(light))

	again := d.serve(light.Command...)
	d.reach(light.client(), "main", height, api.Accepted)
	if samples := d.reach(light.client(), "withhold", 3, api.Unavailable).Samples; again.p2p != light.P2P || !slices.Equal(samples, drawn) {
		t.Errorf("it is back at %s with the samples %v, not %v", again.p2p, samples, drawn)
	}
	again.end(syscall.SIGTERM)
	if status := up.end(syscall.SIGINT); status != 0 || gone(full, nodes["producer-main"]) != nil {
		t.Fatalf("it ended with status %d, or left nodes behind", status)
	}

	up, _ = d.up()
	if status := d.progress(light.client()); status.Accepted < height || status.Anchor != 1 {
		t.Errorf("it resumed at %+v", status)
	}
	up.end(syscall.SIGKILL)
	d.until("the orphans have stopped", func() error {
		return gone(light, full, nodes["producer-main"], nodes["producer-demo"], nodes["producer-withhold"], nodes["custodian-0"])
	})
	d.until("their homes are at rest", func() error { return os.RemoveAll(d.path("net")) })
}

func TestAProofIsSavedAndCheckedOffline(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	up, nodes := d.up("--scenario", "fraud", "--full", "1", "--custodians", "0", "--light", "0", "--block-time", "200ms", "--block-size", "4KiB")
	full := nodes["full-0"]
	d.reach(full.client(), "fraud", 3, api.Invalid)
	d.run("fullnode", "proof", "--api", full.API, "--chain", "fraud", "--out", "proof.json")
	sample := d.spawn("lightnode", "sample", "--network", "net/network.json", "--peer", full.P2P, "--chain", "fraud", "--height", "3")
	if sample.end(0) != 1 || !strings.Contains(sample.output(), "is invalid") {
		t.Errorf("sampling the convicted block: %s", sample.output())
	}
	up.end(syscall.SIGTERM)
	if verdict := d.run("lightnode", "check-proof", "--network", "net/network.json", "proof.json"); !strings.Contains(verdict, "overspends") {
		t.Errorf("the verdict is %q", verdict)
	}
	d.network()
	if foreign := d.spawn("lightnode", "check-proof", "--network", "network.json", "proof.json"); foreign.end(0) != 1 || !strings.Contains(foreign.output(), "no fraud proven") {
		t.Errorf("on another network: %s", foreign.output())
	}
}
