package trials

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/libp2plog"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
	"github.com/colonnade-da/colonnade/testnet/internal/virtualnet"
)

const (
	mainChain = "main"
	// patience only keeps a broken test from hanging.
	patience = 3 * time.Minute
	// virtualPatience takes its place in virtual time.
	virtualPatience = 30 * time.Minute
)

var debug = flag.Bool("debug", false, "show the nodes' logs")

func TestMain(m *testing.M) {
	// The tests on real sockets partly wait, so more can run at once than there are cores.
	_ = flag.Set("test.parallel", "4")
	libp2plog.Silence()
	goleak.VerifyTestMain(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// world is a network with the chain main, from [simulate] or [newWorld].
type world struct {
	*testing.T
	*localnet.Net
	sim       *virtualnet.Net // nil on real sockets
	bootstrap []string        // what later nodes join through: the first, unless a test changes it

	// Zero leaves a node its default.
	deadline, blockTime time.Duration
	patience            time.Duration
	guests              atomic.Int64 // machines that are no nodes
}

// simulate runs a test in virtual time, with the defaults that users have.
func simulate(t *testing.T, test func(*world), tune ...func(*chain.Parameters)) {
	sim.Run(t, func(t *testing.T, machines *sim.World) {
		net := virtualnet.New(t, machines, tuned(chain.DefaultParameters(t.Name()), tune), mainChain)
		test(&world{T: t, Net: net.Net, sim: net, patience: virtualPatience})
	})
}

// newWorld is on real sockets and disks, with every wait cut short.
func newWorld(t *testing.T, tune ...func(*chain.Parameters)) *world {
	t.Parallel()
	parameters := chain.DefaultParameters(t.Name())
	parameters.FraudWindow = 200 * time.Millisecond
	net := &localnet.Net{Genesis: must(localnet.Create(t.TempDir(), tuned(parameters, tune), mainChain))}
	t.Cleanup(func() { _ = net.Close() }) // each test looks at the ends that it cares about
	return &world{T: t, Net: net, deadline: time.Second, blockTime: time.Millisecond, patience: patience}
}

func tuned(parameters chain.Parameters, changes []func(*chain.Parameters)) chain.Parameters {
	for _, change := range changes {
		change(&parameters)
	}
	return parameters
}

// shortRetention still leaves room for the fraud window and the wait after it.
func shortRetention(p *chain.Parameters) { p.Retention = 2 * time.Minute }

// host starts a bare host, on a machine of its own. The caller closes it.
func (w *world) host(listens bool) *p2p.Host {
	config := p2p.Config{Namespace: protocol.Namespace(w.Network)}
	if listens {
		config.Listen = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	}
	if w.sim == nil {
		return must(p2p.NewHost(config))
	}
	name := w.guest()
	if listens {
		config.Listen[0] = w.sim.ListenAddress(name)
	}
	return must(w.sim.Host(name, config))
}

func (w *world) guest() string { return fmt.Sprint("guest-", w.guests.Add(1)) }

func (w *world) check(err error) {
	if w.Helper(); err != nil {
		w.Fatal(err)
	}
}

// open starts a node and does not wait for it to find a peer.
func (w *world) open(name string, config node.Config, hooks seam.Hooks) *localnet.Node {
	w.Helper()
	if config.Peers == nil {
		config.Peers = w.bootstrap
	}
	if config.Deadline = cmp.Or(config.Deadline, w.deadline); *debug {
		config.Log = slog.New(slog.NewTextHandler(w.Output(), &slog.HandlerOptions{Level: slog.LevelDebug})).With("node", name)
	}
	n, err := w.Start(name, config, hooks)
	if w.check(err); w.bootstrap == nil {
		w.bootstrap = []string{n.Address}
	}
	return n
}

func (w *world) join(name string, config node.Config, hooks seam.Hooks) *localnet.Node {
	w.Helper()
	n := w.open(name, config, hooks)
	if len(n.Config.Peers) > 0 {
		w.hasPeers(n, 1)
	}
	return n
}

func (w *world) add(name string, role api.Role) *localnet.Node {
	w.Helper()
	return w.join(name, node.Config{Role: role}, seam.Hooks{})
}

func (w *world) addMany(count int, role api.Role) (nodes []*localnet.Node) {
	w.Helper()
	for i := range count {
		nodes = append(nodes, w.add(fmt.Sprintf("%s-%d", role, i), role))
	}
	return nodes
}

// restart gives a node no peer but those that it remembers.
func (w *world) restart(n *localnet.Node, hooks seam.Hooks) *localnet.Node {
	w.Helper()
	w.check(n.Stop())
	config := n.Config
	config.Peers = []string{}
	return w.open(n.Name, config, hooks)
}

func (w *world) stop(nodes ...*localnet.Node) {
	w.Helper()
	for _, n := range nodes {
		w.check(n.Stop())
	}
}

// producer makes blocks only when a test lets it, so that a busy machine is
// not buried under them.
type producer struct {
	*localnet.Node
	*mischief.Producer
	mu      sync.Mutex
	limit   uint64
	stopped bool
	changed broadcast.Signal
}

// script is what a producer puts in its blocks.
type script struct {
	size   int64
	plan   map[uint64]mischief.Act // with none, it is a real producer
	fill   func(*chain.Draft)
	config node.Config
}

func (w *world) produce(s script) *producer {
	w.Helper()
	name := cmp.Or(s.config.Chain, mainChain)
	p := &producer{Producer: must(w.Steering(name))}
	p.Plan, p.Honest, p.Size = s.plan, s.plan == nil, func(uint64) int64 { return s.size }
	hooks := must(p.Hooks())
	finish := hooks.Finish
	hooks.Finish = func(draft *chain.Draft) (chain.Header, []byte) {
		if !p.mayMake(draft.Height()) {
			return chain.Header{}, nil // which the producer refuses to store
		}
		if s.fill != nil {
			s.fill(draft)
		}
		return finish(draft)
	}
	s.config.Role, s.config.BlockTime = api.Producer, cmp.Or(s.config.BlockTime, w.blockTime)
	p.Node = w.open(localnet.ProducerName(name), s.config, hooks)
	w.Cleanup(func() { _ = p.Stop() })
	return p
}

func (p *producer) mayMake(height uint64) bool {
	for {
		changed := p.changed.Next()
		p.mu.Lock()
		stopped, allowed := p.stopped, height <= p.limit
		p.mu.Unlock()
		if stopped || allowed {
			return !stopped
		}
		<-changed
	}
}

func (p *producer) allow(height uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limit = height
	p.changed.Notify()
}

func (p *producer) Stop() error {
	p.mu.Lock()
	p.stopped = true
	p.mu.Unlock()
	p.changed.Notify()
	return p.Node.Stop()
}

// upTo returns once the producer has published the block at a height.
func (w *world) upTo(p *producer, height uint64) {
	w.Helper()
	p.allow(height)
	w.until(fmt.Sprintf("block %d is published", height), func() error {
		status, err := p.Status(w.Context())
		if head := status.Chains[p.Chain.Name].Head; err == nil && head < height {
			err = fmt.Errorf("the head is %d", head)
		}
		return err
	})
}

// until looks less often the longer it has waited, and at least every second.
func (w *world) until(what string, condition func() error) {
	w.Helper()
	for began := time.Now(); ; time.Sleep(min(25*time.Millisecond+time.Since(began)/20, time.Second)) {
		if err := condition(); err == nil {
			return
		} else if time.Since(began) > w.patience {
			w.Fatalf("waited in vain until %s: %v", what, err)
		}
	}
}

func (w *world) hasPeers(n *localnet.Node, count int) {
	w.Helper()
	w.until(fmt.Sprintf("%s has %d peers", n.Name, count), func() error {
		status, err := n.Status(w.Context())
		if err == nil && status.Peers < count {
			err = fmt.Errorf("it has %d", status.Peers)
		}
		return err
	})
}

// reach waits for a block of main to have a status on each node, and returns
// what the last says of it.
func (w *world) reach(height uint64, status api.Status, nodes ...*localnet.Node) (block api.Block) {
	w.Helper()
	for _, n := range nodes {
		w.until(fmt.Sprintf("block %d is %s at %s", height, status, n.Name), func() (err error) {
			if block, err = n.Block(w.Context(), mainChain, height); err == nil && block.Status != status {
				err = fmt.Errorf("it is %s", block.Status)
			}
			return err
		})
	}
	return block
}

func (w *world) progress(n *localnet.Node) api.ChainStatus {
	w.Helper()
	status, err := n.Status(w.Context())
	w.check(err)
	return status.Chains[mainChain]
}

// forbid fails the test if a node reports accepting a block from a height on.
func (w *world) forbid(from uint64, nodes ...*localnet.Node) {
	for _, n := range nodes {
		w.listen(n, func(event api.Event) {
			if event.Status == api.Accepted && event.Height >= from {
				w.Errorf("%s accepted block %d", n.Name, event.Height)
			}
		})
	}
}

func (w *world) listen(n *localnet.Node, hear func(api.Event)) {
	var listener sync.WaitGroup
	listener.Go(func() {
		for event, err := range n.Events(w.Context()) {
			if err == nil {
				hear(event)
			}
		}
	})
	w.Cleanup(listener.Wait)
}

// metric adds up the series whose name and labels start with the pattern.
func (w *world) metric(n *localnet.Node, pattern string) (sum float64) {
	w.Helper()
	response, err := n.HTTP.Get(n.URL + "/metrics")
	w.check(err)
	defer func() { _ = response.Body.Close() }()
	series := regexp.MustCompile(`(?m)^`+pattern+`\S* (\S+)$`).FindAllSubmatch(must(io.ReadAll(response.Body)), -1)
	if len(series) == 0 {
		w.Fatalf("%s has no metric %s", n.Name, pattern)
	}
	for _, match := range series {
		sum += must(strconv.ParseFloat(string(match[1]), 64))
	}
	return sum
}

func (w *world) metricReaches(n *localnet.Node, pattern string, least float64) {
	w.Helper()
	w.until(fmt.Sprintf("%s of %s is %v", pattern, n.Name, least), func() error {
		if value := w.metric(n, pattern); value < least {
			return fmt.Errorf("it is %v", value)
		}
		return nil
	})
}

func httpStatus(err error) int {
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		return refusal.HTTPStatus
	} else if err != nil {
		return 0
	}
	return http.StatusOK
}

func (w *world) home(name string) string { return filepath.Join(w.Dir, name) }

func (w *world) copyDir(from, to string) {
	w.Helper()
	w.check(errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from))))
}

// limited returns a context that ends with the patience, and under which
// [node.Sample] runs in this world.
func (w *world) limited() context.Context {
	ctx, cancel := context.WithTimeout(w.Context(), w.patience)
	if w.Cleanup(cancel); w.sim != nil {
		return w.sim.On(ctx, w.guest())
	}
	return ctx
}
