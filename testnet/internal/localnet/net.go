package localnet

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/links"
)

// Net runs nodes of one network. It is safe for concurrent use.
type Net struct {
	Genesis
	// Latency delays every byte between the nodes, each way.
	Latency time.Duration
	// Place, if set, puts each node that starts somewhere else than on this
	// machine's sockets and disk. Its API is then reached through its Dial hook.
	Place func(name string, config *node.Config, hooks *seam.Hooks) error

	mu    sync.Mutex
	nodes []*Node
}

// Node is a running node.
type Node struct {
	*api.Client
	Name    string
	Config  node.Config
	Address string // that peers dial
	URL     string

	cancel context.CancelFunc
	ended  chan struct{}
	err    error
}

// Start runs a node until it is stopped. Its home is named after it, and its
// network is the Net's unless the configuration has one.
func (n *Net) Start(name string, config node.Config, hooks seam.Hooks) (*Node, error) {
	if config.Home = filepath.Join(n.Dir, name); config.Network == nil {
		config.Network = n.Network
	}
	if n.Latency > 0 {
		hooks.Dial = links.Delayed(n.Latency)
	}
	transport := new(http.Transport)
	if n.Place != nil {
		if err := n.Place(name, &config, &hooks); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		transport.DialContext = hooks.Dial
	}
	ctx, cancel := context.WithCancel(seam.With(context.Background(), hooks))
	opened, err := node.Open(ctx, config)
	if err != nil {
		cancel()
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	started := &Node{Name: name, Config: config, Address: opened.Addresses()[0], URL: opened.API(), cancel: cancel, ended: make(chan struct{})}
	started.Client, _ = api.NewClient(started.URL, config.APIToken) // the URL is the node's own
	started.HTTP = &http.Client{Transport: transport}
	go func() {
		defer close(started.ended)
		started.err = opened.Run(ctx)
		started.HTTP.CloseIdleConnections()
	}()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.nodes = append(n.nodes, started)
	return started, nil
}

// Ended is closed once the node has stopped, by itself or not.
func (n *Node) Ended() <-chan struct{} { return n.ended }

// Stop ends the node, and returns why it had stopped if it had done so by itself.
func (n *Node) Stop() error {
	n.cancel()
	if <-n.ended; n.err != nil {
		return fmt.Errorf("%s: %w", n.Name, n.err)
	}
	return nil
}

// Close stops every node.
func (n *Net) Close() (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, running := range n.nodes {
		running.cancel()
	}
	for _, running := range n.nodes {
		err = errors.Join(err, running.Stop())
	}
	n.nodes = nil
	return err
}
