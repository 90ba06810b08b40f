// Package node assembles and runs the roles of a Colonnade network: producer,
// full node, and light node with or without custody. A rollup with a state
// machine of its own runs its nodes through this package.
//
// Start at [Open] and [Node.Run], or at [Sample] to check one block and be done.
package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/follow"
	"github.com/colonnade-da/colonnade/node/internal/httpapi"
	"github.com/colonnade-da/colonnade/node/internal/produce"
	"github.com/colonnade-da/colonnade/node/internal/telemetry"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/store"
)

// Node is an open node.
type Node struct {
	config  Config
	hooks   seam.Hooks
	chains  []*chain.Chain // that it follows
	closers []func() error // in the order of opening

	home      *store.Home
	shelf     *chaindb.Shelf
	memory    memory
	server    *httpd.Server
	peers     protocol.Client
	hasPeers  bool          // any to dial
	alone     chan struct{} // closed if none of those answered at the start
	followers []*follow.Follower
	producer  *produce.Producer
	events    telemetry.Feed
	metrics   telemetry.Metrics
}

// Open takes the home and binds the addresses. Nothing else happens until
// [Node.Run], which the caller must call, and which releases them.
func Open(ctx context.Context, config Config) (*Node, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	n := &Node{config: config, hooks: seam.From(ctx), alone: make(chan struct{}), metrics: telemetry.NewMetrics()}
	if err := n.open(); err != nil {
		return nil, errors.Join(err, n.close())
	}
	return n, nil
}

func (n *Node) open() error {
	addresses, err := n.config.addresses()
	if err != nil {
		return err
	}
	key, err := n.chooseChains()
	if err != nil {
		return err
	}
	// A light node may take up or give up custody.
	role := map[api.Role]string{api.Producer: "producer", api.Full: "full node", api.Custodian: "light node", api.Light: "light node"}[n.config.Role]
	if n.home, err = store.Open(n.config.Home, store.Owner{Role: role, Network: n.config.Network.ID.String()}, n.config.Log); err != nil {
		return err
	}
	n.closers = append(n.closers, n.home.Close)
	n.shelf = chaindb.New(n.home, n.config.Log)
	if err := n.bind(addresses); err != nil {
		return err
	}
	if err := n.openChains(); err != nil {
		return err
	}
	n.addMetrics()
	if n.config.Role == api.Producer {
		if err := n.openProducer(key); err != nil {
			return err
		}
	}
	// Last, so that no peer meets a node that does not yet say what it serves.
	return n.listen(addresses.listen)
}

func (n *Node) openChains() error {
	var network das.Network = n.peers
	if n.hooks.Network != nil {
		network = n.hooks.Network(network)
	}
	chunks, backends := das.New(network, n.config.Network.Replicas), map[chain.Hash]protocol.Backend{}
	for _, c := range n.chains {
		config := follow.Config{
			Chain: c, Role: n.config.Role, DB: n.shelf.Chain(c.ID), Peers: n.peers, Chunks: chunks,
			Log: n.config.Log, Metrics: n.metrics.Chain(c.Name), Events: &n.events,
			SampleBits: n.config.SampleBits, Deadline: n.config.Deadline, Quota: n.config.Quota / int64(len(n.chains)),
			Archive: n.config.Archive, Deaf: n.hooks.Deaf,
		}
		if i := slices.IndexFunc(n.config.Trust, func(a Anchor) bool { return a.Chain == c.Name }); i >= 0 {
			config.TrustHeight, config.TrustHash = n.config.Trust[i].Height, n.config.Trust[i].Hash
		}
		f, err := follow.Open(config)
		if err != nil {
			return err
		}
		n.followers, backends[c.ID] = append(n.followers, f), f.Backend()
		if n.hooks.Serve != nil {
			backends[c.ID] = n.hooks.Serve(backends[c.ID], n.peers.Overlay.IsServer)
		}
	}
	role := protocol.Role{Custodian: n.config.Role == api.Custodian, Full: n.config.Role == api.Full}
	if n.config.Role == api.Producer {
		role.Produces = n.chains[0]
	}
	protocol.Serve(n.peers.Host, role, backends)
	return nil
}

func (n *Node) close() (err error) {
	for _, release := range slices.Backward(n.closers) {
		err = errors.Join(err, release())
	}
	return err
}

// Addresses returns the multiaddresses that peers should dial.
func (n *Node) Addresses() []string { return formatPeers(n.peers.Host.Info()) }

// API returns the URL of the node's HTTP interface.
func (n *Node) API() string { return n.server.URL() }

// Run works until ctx ends, and then returns nil with everything closed. It
// stops early, with the reason, if the disk fails, if all its peers are of
// another network, or if a producer must not sign. Call it once.
func (n *Node) Run(ctx context.Context) error {
	tasks, ctx := errgroup.WithContext(ctx)
	routes := (&httpapi.Node{
		Network: n.config.Network, Followers: n.followers, Producer: n.producer,
		Events: &n.events, Metrics: n.metrics, Status: n.status, Health: n.health,
	}).Routes()
	if n.hooks.Routes != nil {
		n.hooks.Routes(routes)
	}
	tasks.Go(func() error { return n.server.Serve(ctx, routes, n.config.Log) })
	tasks.Go(func() error { return n.stayConnected(ctx) })
	tasks.Go(func() error { n.keepRemembering(ctx); return nil })
	for _, f := range n.followers {
		tasks.Go(func() error { return f.Run(ctx) })
	}
	if n.producer != nil {
		tasks.Go(func() error { return n.producer.Run(ctx) })
	}
	tasks.Go(func() error {
		select {
		case <-n.home.Failed():
		case <-ctx.Done():
		}
		return n.home.Err()
	})
	err := tasks.Wait()
	if closing := n.close(); err == nil {
		err = closing
	}
	return err
}

func (n *Node) stayConnected(ctx context.Context) error {
	err := n.peers.Overlay.Meet(ctx)
	if errors.Is(err, p2p.ErrOtherNetwork) {
		return fmt.Errorf("%w; both must use the same network file", err)
	} else if err != nil && ctx.Err() == nil {
		n.config.Log.Warn("no peer answers; the node serves what it has and keeps trying", "error", err)
	}
	if len(n.peers.Overlay.Peers()) == 0 {
		close(n.alone)
	}
	n.peers.Overlay.Run(ctx)
	return nil
}

// silenceLimit is how long a healthy node goes without an answer from any peer.
const silenceLimit = 15 * time.Second

func (n *Node) health() error {
	if err := n.shelf.WriteError(); err != nil {
		return err
	}
	if n.producer != nil {
		return n.producer.Trouble()
	}
	if len(n.peers.Overlay.Peers()) == 0 {
		return errors.New("it has no peers")
	}
	if !slices.ContainsFunc(n.followers, func(f *follow.Follower) bool { return time.Since(f.Answered()) < silenceLimit }) {
		return errors.New("no peer has told it of any chain lately")
	}
	for _, f := range n.followers {
		if err := f.Behind(); err != nil {
			return fmt.Errorf("chain %q: %w", f.Chain.Name, err)
		}
	}
	return nil
}
