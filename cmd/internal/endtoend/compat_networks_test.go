//go:build compat

package endtoend

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/api"
)

func TestCompatEveryMixOfRoles(t *testing.T) {
	t.Parallel()
	for mix := range 16 {
		producer, full, custodian, light := releases[mix>>3], releases[mix>>2&1], releases[mix>>1&1], releases[mix&1]
		t.Run(fmt.Sprintf("%s producer, %s full node, %s custodian, %s light node", producer, full, custodian, light), func(t *testing.T) {
			newMixedDesk(t).runMix(producer, full, custodian, light)
		})
	}
}

func (d mixedDesk) runMix(ofProducer, ofFull, ofCustodian, ofLight release) {
	d.addChain(ofProducer, "main")
	full := d.start(ofFull, api.Full, "full")
	custodian := d.start(ofCustodian, api.Custodian, "custodian", through(full)...)
	producer := d.start(ofProducer, api.Producer, "main", through(full, custodian)...)
	light := d.start(ofLight, api.Light, "light", through(full)...)
	c := d.send(ofProducer.other(), producer)
	d.arrives("main", c, producer, full, custodian, light)

	// This one takes the history from the others, and then stands in for the first.
	lateFull := d.start(ofFull.other(), api.Full, "late-full", through(custodian)...)
	d.arrives("main", c, lateFull)
	d.stop(producer, full, light)
	lateLight := d.start(ofLight, api.Light, "late-light", through(lateFull)...)
	d.arrives("main", c, lateLight)

	d.stop(lateFull, lateLight)
	var sampled api.Block
	d.check(json.Unmarshal([]byte(d.run(ofLight.program("lightnode"), "sample", "--json", "--network", "network.json", "--peer", custodian.p2p,
		"--chain", "main", "--height", fmt.Sprint(c.height), "--deadline", patience.String())), &sampled))
	if sampled.Status != api.Available || sampled.Sources.Custodians == 0 {
		d.Errorf("from the custodian alone, a sampler got %+v", sampled)
	}
}

func TestCompatBothReleasesInEveryRoleSideBySide(t *testing.T) {
	d := newMixedDesk(t)
	chains := map[release]string{oldRelease: "main", newRelease: "second"}
	for _, r := range releases {
		d.addChain(r, chains[r])
	}
	var servers, followers []running
	for _, role := range []api.Role{api.Full, api.Custodian, api.Light} {
		for _, r := range releases {
			n := d.start(r, role, fmt.Sprint(r, "-", role), through(servers...)...)
			if followers = append(followers, n); role != api.Light {
				servers = append(servers, n)
			}
		}
	}
	for _, r := range releases {
		producer := d.start(r, api.Producer, chains[r], through(servers...)...)
		d.arrives(chains[r], d.send(r, producer), followers...)
	}
}

func TestCompatFraudProofsConvinceTheOtherRelease(t *testing.T) {
	t.Parallel()
	for _, prover := range releases {
		t.Run(fmt.Sprint("found by the ", prover), func(t *testing.T) {
			d := newMixedDesk(t)
			up := d.spawn(prover.program("testnet"), "up", "--dir", ".", "--scenario", "fraud", "--full", "1", "--custodians", "1", "--light", "1",
				"--block-time", "250ms", "--fraud-window", "200ms", "--block-size", "4KiB")
			var file struct{ Nodes []listed }
			d.check(json.Unmarshal(must(os.ReadFile(d.printed(up, "nodes"))), &file))
			full := file.Nodes[slices.IndexFunc(file.Nodes, func(n listed) bool { return n.Name == "full-0" })]
			d.reach(full.client(), "fraud", 3, api.Invalid)

			d.run(prover.program("fullnode"), "proof", "--api", full.API, "--chain", "fraud", "--out", "proof.json")
			if verdict := d.run(prover.other().program("lightnode"), "check-proof", "--network", "network.json", "proof.json"); !strings.Contains(verdict, "overspends") {
				t.Errorf("the proof's file says %q", verdict)
			}
			light := d.start(prover.other(), api.Light, "visitor", "--peer", full.P2P)
			d.reach(light.Client, "fraud", 3, api.Invalid)
			d.reach(light.Client, "fraud", 2, api.Accepted)
		})
	}
}
