// Package node assembles and runs the roles of a Colonnade network: producer,
// full node, and light node with or without custody. A rollup with a state
// machine of its own runs its nodes through this package.
//
// Start at [Open] and [Node.Run], or at [Sample] to check one block and be done.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/stamp"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/httpapi"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/produce"
	"github.com/colonnade-da/colonnade/node/internal/room"
	"github.com/colonnade-da/colonnade/node/internal/telemetry"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/store"
)

// Node is an open node.
type Node struct {
	config  Config
	hooks   seam.Hooks
	chains  []*chain.Chain // that it follows
	closers []func() error // in the order of opening

	home     *store.Home
	shelf    *chaindb.Shelf
	memory   memory
	server   *httpd.Server
	peers    protocol.Client
	hasPeers bool          // any to dial
	alone    chan struct{} // closed if none of those answered at the start
	chunks   *das.Client
	house    *room.House
	beat     headers.Beat
	followed []*followed
	producer *produce.Producer
	events   telemetry.Feed
	metrics  telemetry.Metrics
	warnings *telemetry.Warnings
	started  time.Time
	stamp    stamp.Stamp   // a producer's, as it was found
	repairs  chan struct{} // held by the one repair that runs at a time, among all chains
}

// Open takes the home and binds the addresses. Nothing else happens until
// [Node.Run], which the caller must call, and which releases them.
func Open(ctx context.Context, config Config) (*Node, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	n := &Node{config: config, hooks: seam.From(ctx), alone: make(chan struct{}), repairs: make(chan struct{}, 1), metrics: telemetry.NewMetrics()}
	n.warnings, n.started = telemetry.NewWarnings(config.Log), time.Now()
	if err := n.open(); err != nil {
		return nil, n.withWayOut(cmp.Or(err, n.close()))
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
	if err := n.openHome(); err != nil {
		return err
	}
	n.closers = append(n.closers, n.home.Close)
	n.shelf = chaindb.New(n.home, n.config.Log)
	if err := n.settleArchive(); err != nil {
		return err
	}
	if err := n.bind(addresses); err != nil {
		return err
	}
	if err := n.openChains(addresses.verifiers); err != nil {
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

func (n *Node) openChains(verifiers []peer.ID) error {
	sampleBits := 0
	if ruleRoles[n.config.Role] == verdict.Light {
		sampleBits = n.config.SampleBits
	}
	if n.house, n.beat = room.NewHouse(n.config.Network, len(n.chains), sampleBits), headers.NewBeat(); len(n.chains) > 1 {
		n.peers.Polls = protocol.NewPolls()
	}
	var network das.Network = n.peers
	if n.hooks.Network != nil {
		network = n.hooks.Network(network)
	}
	n.chunks = das.New(network, n.config.Network.Replicas)
	roster, backends := judge.NewRoster(n.peers, verifiers, n.home), map[chain.Hash]protocol.Backend{}
	for _, c := range n.chains {
		f, err := n.follow(c, n.chunks, roster)
		if err != nil {
			return fmt.Errorf("chain %q: %w", c.Name, err)
		}
		n.followed, backends[c.ID] = append(n.followed, f), f.backend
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

// now reads the node's two clocks.
func (n *Node) now() verdict.Time {
	wall := time.Now
	if n.hooks.Now != nil {
		wall = n.hooks.Now
	}
	// Round drops the monotonic reading, which would hide the jumps that the rules look for.
	return verdict.Time{Wall: wall().Round(0), Steady: time.Since(n.started)}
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
		Network: n.config.Network, Chains: convert.Each(n.followed, func(f *followed) *httpapi.Chain { return f.api }), Producer: n.producer,
		Events: &n.events, Metrics: n.metrics, Status: n.status, Fault: n.shelf.WriteError,
	}).Routes()
	if n.hooks.Routes != nil {
		n.hooks.Routes(routes)
	}
	tasks.Go(func() error { return n.server.Serve(ctx, routes, n.config.Log) })
	tasks.Go(func() error { return n.stayConnected(ctx) })
	tasks.Go(func() error { n.keepRemembering(ctx); return nil })
	tasks.Go(func() error { n.keepReviewing(ctx); return nil })
	tasks.Go(func() error { n.watchLink(ctx); return nil })
	tasks.Go(func() error { n.watchReach(ctx); return nil })
	for _, f := range n.followed {
		tasks.Go(func() error { return f.run(ctx) })
	}
	if n.producer != nil {
		tasks.Go(func() error { return n.producer.Run(ctx) })
	}
	tasks.Go(func() error { return n.shelf.Watch(ctx) })
	err := tasks.Wait()
	closing := n.close()
	// If the home has failed, that caused any other error, so it comes first.
	return n.withWayOut(cmp.Or(n.shelf.Err(), err, closing))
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
