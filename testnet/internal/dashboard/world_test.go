package dashboard

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	// demo needs escaping on its way through both servers.
	demo       = "<i>demo? &"
	fillerSize = 4000
	// patience only keeps a broken test from hanging.
	patience = 2 * time.Minute
)

var onDemo = "/data/chains/" + url.PathEscape(demo)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// site is a dashboard on a socket.
type site struct {
	*testing.T
	url    string
	client *http.Client
}

func serve(t *testing.T, network *chain.Network, nodes []Node) site {
	server, ended := must(httpd.Listen(":0", "")), make(chan error)
	s := site{t, server.URL(), &http.Client{Transport: new(http.Transport), Timeout: patience}}
	ctx, cancel := context.WithCancel(context.Background())
	go func() { ended <- server.Serve(ctx, Routes(network, nodes), slog.New(slog.DiscardHandler)) }()
	t.Cleanup(func() {
		s.client.CloseIdleConnections()
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	return s
}

// world is a dashboard over two light nodes, a full node and the producer of
// demo. The chain "outside" has no producer here.
type world struct {
	site
	network *chain.Network
	nodes   map[string]*localnet.Node
	listed  []Node
}

func newNet(t *testing.T) *localnet.Net {
	t.Parallel()
	parameters := chain.DefaultParameters("dashboard-test")
	parameters.MaxBlockSize, parameters.FraudWindow = 64<<10, 100*time.Millisecond
	net := &localnet.Net{Genesis: must(localnet.Create(t.TempDir(), parameters, demo, "outside"))}
	t.Cleanup(func() {
		if err := net.Close(); err != nil {
			t.Error(err)
		}
	})
	return net
}

func newWorld(t *testing.T) *world {
	net := newNet(t)
	w := &world{network: net.Network, nodes: map[string]*localnet.Node{}}
	var peers []string
	start := func(listed Node, home string, hooks seam.Hooks) {
		config := node.Config{Role: listed.Role, Peers: peers, BlockTime: 300 * time.Millisecond, Deadline: time.Second}
		started := must(net.Start(home, config, hooks))
		listed.API, peers = started.URL, append(peers, started.Address)
		w.nodes[listed.Name], w.listed = started, append(w.listed, listed)
	}
	steering := must(net.Steering(demo))
	steering.Size = func(uint64) int64 { return fillerSize }
	start(Node{Name: "producer", Role: api.Producer, Chain: demo, Steerable: true}, localnet.ProducerName(demo), must(steering.Hooks()))
	for _, listed := range []Node{{Name: "full", Role: api.Full}, {Name: "light-0", Role: api.Light}, {Name: "light-1", Role: api.Light}} {
		start(listed, listed.Name, seam.Hooks{})
	}
	w.site = serve(t, w.network, w.listed)
	return w
}

type answer struct {
	status int
	header http.Header
	body   []byte
}

func (s site) ask(method, path string, body []byte, headers ...string) answer {
	request := must(http.NewRequest(method, s.url+path, bytes.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := s.client.Do(request)
	if err != nil {
		s.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return answer{response.StatusCode, response.Header, must(io.ReadAll(response.Body))}
}

func (s site) expect(status int, method, path string, body []byte, headers ...string) answer {
	s.Helper()
	got := s.ask(method, path, body, headers...)
	if got.status != status {
		s.Fatalf("%s %s: got %d %.300s, want %d", method, path, got.status, got.body, status)
	}
	return got
}

// until asks until the answer is a success that holds. A busy machine may make
// any node miss a survey.
func (s site) until(path string, holds func(answer) bool) answer {
	s.Helper()
	for began := time.Now(); ; broadcast.Wait(s.Context(), 50*time.Millisecond, nil) {
		if got := s.ask(http.MethodGet, path, nil); got.status == http.StatusOK && holds(got) {
			return got
		} else if time.Since(began) > patience {
			s.Fatalf("%s still answers %d %.3000s", path, got.status, got.body)
		}
	}
}

func decode[T any](got answer) T {
	var value T
	err := json.Unmarshal(got.body, &value)
	return must(value, err)
}

func await[T any](s site, path string, holds func(T) bool) T {
	s.Helper()
	return decode[T](s.until(path, func(got answer) bool { return holds(decode[T](got)) }))
}

func (o overview) chain(name string) (found chainView) {
	for _, c := range o.Chains {
		if c.Name == name {
			found = c
		}
	}
	return found
}

func (o overview) up() (names []string) {
	for _, n := range o.Nodes {
		if n.Up {
			names = append(names, n.Name)
		}
	}
	return names
}

// stuckAt reports whether the witness is stalled at a height, for a reason with these words.
func (v blockView) stuckAt(height uint64, words string) bool {
	if len(v.Verdicts) == 0 || v.Verdicts[0].Wait == nil {
		return false
	}
	wait := v.Verdicts[0].Wait
	return wait.Stalled && wait.Next == height && strings.Contains(wait.Reason, words)
}

// says reports whether so many nodes give a verdict.
func (v blockView) says(status api.Status, nodes int) bool {
	for _, verdict := range v.Verdicts {
		if verdict.Status == status {
			nodes--
		}
	}
	return nodes == 0
}
