package dashboard

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/savid"
)

func standIn(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// unasked is the address of a node that must hear nothing.
func unasked(t *testing.T) string {
	return standIn(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("a node was asked for %s", r.URL) })
}

func TestAHundredNodesAndSomeThatAreNone(t *testing.T) {
	net := newNet(t)
	light := must(net.Start("light", node.Config{Role: api.Light}, seam.Hooks{}))
	nodes := []Node{
		{Name: "hung", Role: api.Light, API: standIn(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })},
		{Name: "stranger", Role: api.Light, API: standIn(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"role": "light"}`) })},
		{Name: "unstarted", Role: api.Light},
	}
	var names []string
	for i := range 100 { // one real node answers for them all
		names = append(names, fmt.Sprint("light-", i))
		nodes = append(nodes, Node{Name: names[i], Role: api.Light, API: light.URL})
	}
	o := await(serve(t, net.Network, nodes), "/data/overview?node=hung", func(o overview) bool { return len(o.up()) >= 100 })
	if !slices.Equal(o.up(), names) || len(o.Nodes) != len(nodes) {
		t.Errorf("of %d nodes, these are up: %v", len(o.Nodes), o.up())
	}
}

func TestGatherKeepsOrderAndItsLimit(t *testing.T) {
	var asking atomic.Int32
	full := make(chan struct{})
	answers := gather(t.Context(), convert.Count(100), func(_ context.Context, i int) (int, error) {
		defer asking.Add(-1)
		if asking.Add(1) > asksAtOnce {
			t.Error("too many nodes are asked at once")
		}
		if i == asksAtOnce-1 {
			close(full)
		}
		if <-full; i >= 90 {
			return 0, io.EOF
		}
		return i, nil
	})
	if !slices.Equal(answers, convert.Count(90)) {
		t.Error(answers)
	}
}

func TestAChunkIsMissingOnlyIfNobodyHasIt(t *testing.T) {
	view := combine([]verdict{
		{Block: api.Block{Samples: []int{1, 2, 3}, Missing: []int{2, 3}}},
		{Block: api.Block{Samples: []int{1, 3, 9}, Missing: []int{1}}},
		{Block: api.Block{Samples: []int{2, 500}, Commitment: savid.Commitment{1}}}, // of the other block of an equivocation
	})
	if !slices.Equal(view.Verified, []int{1, 3, 9}) || !slices.Equal(view.Missing, []int{2}) {
		t.Errorf("verified %v, missing %v", view.Verified, view.Missing)
	}
}
