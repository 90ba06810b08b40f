package httpapi_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	// chainName needs escaping in a path and in a query.
	chainName    = "roll/up? <ü>&"
	chainPath    = "/v1/chains/roll%2Fup%3F%20%3C%C3%BC%3E&"
	maxBlockSize = 64 << 10
	maxBlobSize  = maxBlockSize - chain.RecordSize
	balance      = 1 << 60
	// patience only keeps a broken test from hanging.
	patience = 2 * time.Minute
)

var alice = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errorOf[T any](_ T, err error) error { return err }

func noise(size int) []byte {
	data := make([]byte, size)
	must(rand.Read(data))
	return data
}

// world is a network with a producer, a second chain that has none, and a third
// whose state machine nobody knows.
type world struct {
	network  *chain.Network
	chain    *chain.Chain
	producer *running
}

func newWorld(t *testing.T, hooks seam.Hooks) *world {
	t.Parallel()
	home, parameters := filepath.Join(t.TempDir(), "producer"), chain.DefaultParameters("api-test")
	parameters.MaxBlockSize, parameters.FraudWindow = maxBlockSize, 100*time.Millisecond
	w := &world{network: must(chain.NewNetwork(parameters, []chain.Entry{
		{Name: chainName, Producer: must(node.InitProducer(home)), Balances: []ledger.Balance{{Address: ledger.AddressOf(alice), Amount: balance}}},
		{Name: "idle", Producer: ledger.AddressOf(alice)},
		{Name: "exotic", Producer: ledger.AddressOf(alice), Machine: "exotic/1"},
	}))}
	w.chain = must(w.network.Chain(chainName))
	w.producer = w.start(t, node.Config{Role: api.Producer, Home: home, BlockTime: 200 * time.Millisecond}, hooks)
	return w
}

// running is a node whose every answer is held against openapi.json.
type running struct {
	*api.Client
	config       node.Config
	url, address string
	stop         func()
}

func (w *world) start(t *testing.T, config node.Config, hooks seam.Hooks) *running {
	config.Network = w.network
	ctx, cancel := context.WithCancel(seam.With(context.Background(), hooks))
	opened, ended := must(node.Open(ctx, config)), make(chan error)
	transport := &http.Transport{ExpectContinueTimeout: patience}
	n := &running{must(api.NewClient(opened.API(), config.APIToken)), config, opened.API(), opened.Addresses()[0], sync.OnceFunc(func() {
		transport.CloseIdleConnections()
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})}
	n.HTTP = &http.Client{Transport: audited{t, transport}, Timeout: patience}
	go func() { ended <- opened.Run(ctx) }()
	t.Cleanup(n.stop)
	return n
}

func (w *world) join(t *testing.T, config node.Config) *running {
	config.Home, config.Peers = t.TempDir(), []string{w.producer.address}
	return w.start(t, config, seam.Hooks{})
}

// raw sends what the client would not, and returns a refusal as the client would.
func (n *running) raw(method, path string, body []byte, headers ...string) ([]byte, error) {
	request := must(http.NewRequest(method, n.url+path, bytes.NewReader(body)))
	request.Header.Set("Accept", "*/*")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := n.HTTP.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		return io.ReadAll(response.Body)
	}
	refusal := &api.Error{HTTPStatus: response.StatusCode}
	return nil, errors.Join(refusal, json.NewDecoder(response.Body).Decode(&struct{ Error *api.Error }{refusal}))
}

func (n *running) get(path string) ([]byte, error) { return n.raw(http.MethodGet, path, nil) }

func (n *running) post(path string, body []byte) ([]byte, error) {
	return n.raw(http.MethodPost, path, body)
}

func refused(t *testing.T, what string, err error, status int, code string) {
	t.Helper()
	if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.HTTPStatus != status || refusal.Code != code {
		t.Errorf("%.100s: got %v (%#v), want %d %s", what, err, refusal, status, code)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); broadcast.Wait(t.Context(), 25*time.Millisecond, nil) {
		if time.Since(began) > patience {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func (n *running) await(t *testing.T, height uint64, status api.Status) (block api.Block) {
	t.Helper()
	eventually(t, "a block is "+string(status)+" on the "+string(n.config.Role), func() bool {
		block, _ = n.Block(t.Context(), chainName, height)
		return block.Status == status
	})
	return block
}
