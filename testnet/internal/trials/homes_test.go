package trials

import (
	"bytes"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

func TestHomesAndPeersThatDoNotFitAreRefused(t *testing.T) {
	w := newWorld(t)
	light := w.add("light", api.Light)
	other := must(localnet.Create(t.TempDir(), chain.DefaultParameters("other"), mainChain)).Network
	refused := func(config node.Config, reason string) {
		t.Helper()
		if _, err := w.Start("light", config, seam.Hooks{}); err == nil || !strings.Contains(err.Error(), reason) || !strings.Contains(err.Error(), w.home("light")) {
			t.Errorf("got %v, want %q and the home's name", err, reason)
		}
	}
	refused(node.Config{Role: api.Light}, "in use")
	w.endsWith(w.open("stranger", node.Config{Role: api.Light, Network: other}, seam.Hooks{}), "another network")
	w.stop(light)
	refused(node.Config{Role: api.Light, Network: other}, "another network")
	refused(node.Config{Role: api.Full}, "belongs to a light node")
	marker := filepath.Join(w.home("light"), "home.json")
	w.check(os.WriteFile(marker, bytes.Replace(must(os.ReadFile(marker)), []byte(`"version": 1`), []byte(`"version": 2`), 1), 0o644))
	refused(node.Config{Role: api.Light}, "newer")

	keys := must(filepath.Glob(filepath.Join(w.Dir, "*", "*.key")))
	for _, key := range keys {
		if mode := must(os.Stat(key)).Mode(); mode != 0o600 {
			t.Errorf("%s has the mode %s", key, mode)
		}
	}
	if len(keys) != 3 {
		t.Errorf("the keys are %v", keys)
	}
}

func TestAddingAChainLeavesHomesAndPeersWorking(t *testing.T) {
	simulate(t, func(w *world) {
		full, old, updated := w.add("full", api.Full), w.add("old", api.Custodian), w.add("updated", api.Light)
		p := w.produce(script{size: 4 << 10})
		w.upTo(p, 1)
		w.reach(1, api.Accepted, old, updated)

		w.Genesis = must(localnet.Create(w.Dir, w.Network.Parameters, mainChain, "second"))
		full.Config.Network, updated.Config.Network = w.Network, w.Network
		w.restart(full, seam.Hooks{})
		updated = w.restart(updated, seam.Hooks{})
		w.upTo(w.produce(script{size: 4 << 10, config: node.Config{Chain: "second"}}), 2)
		w.upTo(p, 3)
		w.reach(3, api.Accepted, old, updated)
		w.until("the new chain is accepted", func() error {
			if must(updated.Status(w.Context())).Chains["second"].Accepted < 2 {
				return errors.New("not yet")
			}
			return nil
		})
		if _, err := old.Block(w.Context(), "second", 1); httpStatus(err) != http.StatusNotFound || w.metric(old, "colonnade_peers_dropped_total") > 0 {
			w.Errorf("the node with the old file says %v, or dropped a peer", err)
		}
	})
}

// damage flips a bit wherever a home's files hold these bytes.
func (w *world) damage(home string, stored []byte) {
	w.Helper()
	hits := 0
	w.check(filepath.WalkDir(home, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data := must(os.ReadFile(path))
		if at := bytes.Index(data, stored); at >= 0 {
			data[at] ^= 1
			hits++
			return os.WriteFile(path, data, 0o644)
		}
		return nil
	}))
	if hits == 0 {
		w.Fatal("the home does not hold those bytes")
	}
}

func TestDamagedDataIsNoticedAndNotServed(t *testing.T) {
	for _, role := range []api.Role{api.Custodian, api.Full} {
		t.Run(string(role), func(t *testing.T) {
			w := newWorld(t)
			keeper := w.add("keeper", role)
			// Chunks of this size go into blob files. Damage in a table would stop the node.
			marked := bytes.Repeat([]byte("?"), 200<<10)
			copy(marked[50<<10:], bytes.Repeat([]byte("!"), 2*savid.PackedSize))
			p := w.produce(script{fill: func(d *chain.Draft) { must(d.AddBlob("", marked)) }})
			w.until("the producer is ready", func() error { return p.Health(w.Context()) })
			w.upTo(p, 1)
			w.reach(1, map[api.Role]api.Status{api.Custodian: api.Available, api.Full: api.Accepted}[role], keeper)
			id := must(p.Blobs(w.Context(), mainChain, 1, ""))[0].ID
			w.stop(w.restart(keeper, seam.Hooks{})) // which moves its log into tables
			w.damage(w.home("keeper"), bytes.Repeat([]byte("!"), savid.PackedSize))

			keeper = w.restart(keeper, seam.Hooks{})
			light := w.add("light", api.Light)
			for _, n := range []*localnet.Node{keeper, light} {
				w.until("the blob comes from elsewhere", func() error { _, err := n.Blob(w.Context(), id); return err })
			}
			if w.metric(keeper, "colonnade_damaged_values_total") == 0 || w.metric(light, "colonnade_peers_dropped_total") > 0 {
				t.Error("the damage went unnoticed, or reached a peer")
			}
		})
	}
}

func TestMetricsFollowTheWork(t *testing.T) {
	w := newWorld(t)
	full := w.add("full", api.Full)
	p, custodians := w.custodians(2, script{size: 8 << 10})
	light := w.add("light", api.Light)
	w.upTo(p, 2)
	samples := len(w.reach(2, api.Accepted, full, light).Samples)
	for name, want := range map[string]int{
		"head_height": 2, "accepted_height": 2, "anchor_height": 1, "sample_latency_seconds_count": 2, "samples_total": 2 * samples,
		"fraud_proofs_total": 0, "unavailable_blocks": 0, "invalid_height": 0,
	} {
		if got := w.metric(light, "colonnade_"+name); got != float64(want) {
			t.Errorf("%s is %v, want %d", name, got, want)
		}
	}
	for _, name := range []string{"peers", "disk_bytes", "downloaded_bytes_total", "sent_bytes_total", "received_bytes_total"} {
		w.metricReaches(light, "colonnade_"+name, 1)
	}
	w.metricReaches(full, "colonnade_rebuilds_total", 2)
	w.metricReaches(custodians[0], "colonnade_custody_bytes", 8<<10)
	w.placed(p, 2)
}
