package endtoend

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
)

const homesFixture = "testdata/v1/testnet.zip"

var record = flag.Bool("record", false, "write "+homesFixture+" if it is missing")

// memories are what the nodes of the fixture said before they stopped.
type memories struct {
	Blob      chain.BlobID
	Recipient ledger.Address
	Blocks    map[string]api.Block // the blob's, by node
	Listen    map[string]string
}

var programs = map[string][]string{
	"producer-main": {"producer"}, "full-0": {"fullnode"}, "custodian-0": {"lightnode", "--custody"}, "light-0": {"lightnode"},
}

func (d *desk) recordHomes() {
	up, nodes := d.up("--scenario", "fraud", "--full", "1", "--custodians", "1", "--light", "1",
		"--block-time", "1s", "--fraud-window", "200ms", "--block-size", "0", "--retention", "36500d")
	m := memories{Recipient: ledger.Address{7}, Blocks: map[string]api.Block{}, Listen: map[string]string{}}
	d.run("producer", "transfer", "--api", nodes["producer-main"].API, "--key", "net/account.key", "--to", m.Recipient.String(), "--amount", "42")
	m.Blob = must(nodes["producer-main"].client().Submit(d.Context(), "fixture", []byte("stored by version 1"))).ID
	for name := range programs {
		m.Blocks[name], m.Listen[name] = d.reach(nodes[name].client(), "main", m.Blob.Height, api.Accepted), strings.Split(nodes[name].P2P, "/p2p/")[0]
	}
	d.reach(nodes["light-0"].client(), "fraud", 3, api.Invalid)
	up.end(syscall.SIGTERM)
	for _, path := range append(must(filepath.Glob(d.path("net/*.log"))), d.path("net/nodes.json")) {
		d.check(os.Remove(path))
	}
	d.check(os.WriteFile(d.path("net/memories.json"), must(json.Marshal(m)), 0o644))
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	d.check(errors.Join(archive.AddFS(os.DirFS(d.path("net"))), archive.Close(), os.WriteFile(homesFixture, packed.Bytes(), 0o644)))
}

// Not in parallel, since the homes come with their ports.
func TestHomesOfVersion1OpenWholeAndGoOn(t *testing.T) {
	if _, err := os.Stat(homesFixture); err != nil && *record {
		newDesk(t).recordHomes()
	}
	d, packed := newDesk(t), must(os.ReadFile(homesFixture))
	d.check(os.CopyFS(d.path("net"), must(zip.NewReader(bytes.NewReader(packed), int64(len(packed))))))
	var m memories
	d.check(json.Unmarshal(must(os.ReadFile(d.path("net/memories.json"))), &m))

	// Each alone, so that nothing can have come from a peer.
	for name, program := range programs {
		node := d.serve(append([]string{program[0], "run", "--home", "net/" + name, "--network", "net/network.json", "--listen", m.Listen[name]}, program[1:]...)...)
		if block, err := node.Block(t.Context(), "main", m.Blob.Height); err != nil || !reflect.DeepEqual(block, m.Blocks[name]) {
			t.Errorf("%s had %+v and now has %+v, %v", name, m.Blocks[name], block, err)
		}
		if _, err := node.Blob(t.Context(), m.Blob); err != nil && name != "light-0" {
			t.Errorf("%s: %v", name, err)
		}
		if account, err := node.Account(t.Context(), "main", m.Recipient); program[0] != "lightnode" && account.Balance != 42 {
			t.Errorf("%s has the account %+v, %v", name, account, err)
		}
		if _, err := node.FraudProof(t.Context(), "fraud"); program[0] != "producer" && err != nil {
			t.Errorf("%s: %v", name, err)
		}
		node.end(syscall.SIGTERM)
	}

	_, nodes := d.up()
	next := must(nodes["producer-main"].client().Submit(t.Context(), "", nil)).Height
	for name := range programs {
		if d.reach(nodes[name].client(), "main", next, api.Accepted); d.progress(nodes[name].client()).Anchor != 1 {
			t.Errorf("%s skipped blocks", name)
		}
	}
}
