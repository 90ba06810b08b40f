package node

import (
	"fmt"
	"log/slog"
	"net"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The keys and values are those that a home holds, and must be read alike for good.
func TestANodesOwnNotesKeepTheirFormat(t *testing.T) {
	const named = "12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN"
	network, log := must(chain.LoadNetwork("../chain/testdata/v1/network.json")), slog.New(slog.DiscardHandler)
	silent := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = silent.Close() }()
	peers := []string{fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", silent.Addr().(*net.TCPAddr).Port, named)}
	for archive, wantArchive := range map[string]bool{"yes": true, "presumed": true, "no": false} {
		dir := t.TempDir()
		home := must(store.Open(dir, store.Owner{Role: "full node", Network: network.ID.String()}, log))
		var pinned store.Batch
		pinned.Put("/node/archive/1", []byte(archive))
		pinned.Put("/node/full-nodes/1", []byte(`{"`+named+`":true}`))
		pinned.Put("/node/memory", []byte(`{"listen":"","api":"","peers":null,"id":"`+named+`"}`))
		must(0, home.Apply(&pinned))
		must(0, home.Close())

		n := must(Open(t.Context(), Config{Role: api.Full, Home: dir, Network: network, Peers: peers, API: "127.0.0.1:0", Log: log}))
		warned := map[string]bool{}
		for _, warning := range n.warnings.List() {
			warned[warning.Code] = true
		}
		if n.config.Archive != wantArchive || warned["archive_presumed"] != (archive == "presumed") {
			t.Errorf("with the note %q, archive is %t and the warnings are %v", archive, n.config.Archive, warned)
		}
		if !warned["new_peer_id"] {
			t.Error("it has forgotten its last peer id")
		}
		if got := n.followed[0].judge.Roster.Named(); len(got) != 1 || got[0].Role != verdict.Full {
			t.Errorf("its named peers are %+v", got)
		}
		must(0, n.close())
	}
}
