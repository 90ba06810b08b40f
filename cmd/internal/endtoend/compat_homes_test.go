//go:build compat

package endtoend

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/ledger"
)

// contents is what a node without peers can say.
type contents struct {
	identity string
	anchor   uint64
	blocks   map[uint64]api.Block // that it has accepted and not pruned
	blobs    map[uint64][]api.Blob
	accounts []api.Account
}

// inspect runs a node alone, so that nothing can have come from a peer.
func (d mixedDesk) inspect(r release, of running, flags []string, addresses ...ledger.Address) contents {
	d.Helper()
	if of.role == api.Producer {
		flags = append(slices.Clone(flags), "--block-time", "1h")
	}
	n := d.start(r, of.role, of.home, flags...)
	defer d.stop(n)
	progress := d.progress(n.Client)
	c := contents{identity: n.p2p[len(n.p2p)-40:], anchor: progress.Anchor, blocks: map[uint64]api.Block{}, blobs: map[uint64][]api.Blob{}}
	for height := uint64(1); height <= progress.Accepted; height++ {
		block, err := n.Block(d.Context(), "main", height)
		if isGone(err) {
			continue
		}
		d.check(err)
		if c.blocks[height] = block; n.role != api.Light {
			c.blobs[height], err = n.Blobs(d.Context(), "main", height, "")
			d.check(err)
		}
	}
	if n.role == api.Producer || n.role == api.Full {
		for _, address := range addresses {
			account, err := n.Account(d.Context(), "main", address)
			d.check(err)
			account.Height = 0 // it may have accepted a block that was waiting
			c.accounts = append(c.accounts, account)
		}
	}
	return c
}

func isGone(err error) bool {
	refusal, ok := errors.AsType[*api.Error](err)
	return ok && refusal.HTTPStatus == http.StatusGone
}

// opensWhole compares what both releases find in a home, and returns it.
func (d mixedDesk) opensWhole(n running, flags []string, addresses ...ledger.Address) contents {
	d.Helper()
	before := d.inspect(oldRelease, n, flags, addresses...)
	after := d.inspect(newRelease, n, flags, addresses...)
	if after.identity != before.identity || after.anchor != before.anchor || !slices.Equal(after.accounts, before.accounts) {
		d.Errorf("%s was %s from block %d with %v, and is %s from block %d with %v", n.home,
			before.identity, before.anchor, before.accounts, after.identity, after.anchor, after.accounts)
	}
	for height, block := range before.blocks {
		if !reflect.DeepEqual(after.blocks[height], block) || !reflect.DeepEqual(after.blobs[height], before.blobs[height]) {
			d.Errorf("%s had %+v and has %+v, or other blobs", n.home, block, after.blocks[height])
		}
	}
	return after
}

// startAll returns the producer first.
func (d mixedDesk) startAll(r release) []running {
	d.Helper()
	full := d.start(r, api.Full, "full")
	archive := d.start(r, api.Full, "archive", append(through(full), "--archive")...)
	custodian := d.start(r, api.Custodian, "custodian", through(full)...)
	light := d.start(r, api.Light, "light", through(full)...)
	return []running{d.start(r, api.Producer, "main", through(full, custodian)...), full, archive, custodian, light}
}

func TestCompatHomesOpenWholeAndGoOn(t *testing.T) {
	d := newMixedDesk(t)
	d.addChain(oldRelease, "main")
	nodes := d.startAll(oldRelease)
	first, second := d.send(oldRelease, nodes[0]), d.send(oldRelease, nodes[0])
	d.arrives("main", second, nodes...)
	d.stop(nodes...)
	for _, n := range nodes {
		if found := d.opensWhole(n, nil, first.recipient, second.recipient); uint64(len(found.blocks)) < second.height {
			t.Errorf("%s has %d blocks, and had accepted %d", n.home, len(found.blocks), second.height)
		}
	}

	nodes = d.startAll(newRelease)
	d.arrives("main", d.send(newRelease, nodes[0]), nodes...)
	d.arrives("main", first, nodes...)
	for _, n := range nodes {
		if d.progress(n.Client).Anchor != 1 {
			t.Errorf("%s skipped blocks", n.home)
		}
	}
}

func TestCompatPrunedHomesAndAnArchiveOpenWholeAndGoOn(t *testing.T) {
	d := newMixedDesk(t)
	d.addChain(oldRelease, "main", "--retention", "15s")
	nodes := d.startAll(oldRelease)
	first := d.send(oldRelease, nodes[0])
	d.arrives("main", first, nodes...)
	for _, n := range nodes {
		d.until(fmt.Sprintf("%s has pruned block %d", n.home, first.height), func() error {
			if _, err := n.Block(t.Context(), "main", first.height); n.home != "archive" && !isGone(err) {
				return errors.Join(errors.New("it is not gone"), err)
			}
			return nil
		})
	}
	second := d.send(oldRelease, nodes[0])
	d.arrives("main", second, nodes...)
	d.stop(nodes...)
	for _, n := range nodes {
		// As an archive, so that it prunes no more between the two looks.
		found := d.opensWhole(n, []string{"--archive"}, first.recipient, second.recipient)
		_, hasFirst := found.blocks[first.height]
		if _, hasSecond := found.blocks[second.height]; !hasSecond || hasFirst != (n.home == "archive") {
			t.Errorf("%s has block %d: %t, and block %d: %t", n.home, first.height, hasFirst, second.height, hasSecond)
		}
	}

	nodes = d.startAll(newRelease)
	d.arrives("main", d.send(newRelease, nodes[0]), nodes...)
	d.arrives("main", first, nodes[slices.IndexFunc(nodes, func(n running) bool { return n.home == "archive" })])
}
