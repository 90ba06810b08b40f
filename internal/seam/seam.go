// Package seam is where the testnet and tests reach into a node, to slow its
// links or make it dishonest. It holds no behaviour, only the places for it, and
// nothing outside this module can set one. Start at [Hooks].
package seam

import (
	"context"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/protocol"
)

// Hooks are the places. Any may be left zero.
type Hooks struct {
	// Dial opens the node's TCP connections.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Listen opens its TCP listeners, for peers and for the API.
	Listen func(network, address string) (net.Listener, error)
	// Now is the node's wall clock. Nil is [time.Now].
	Now func() time.Time
	// Serve wraps what peers see of a chain. IsServer tells DHT servers from
	// plain light nodes.
	Serve func(honest protocol.Backend, isServer func(peer.ID) bool) protocol.Backend
	// Network wraps how the node fetches and places chunks.
	Network func(honest das.Network) das.Network
	// Routes adds to the node's API.
	Routes func(*httpd.Mux)
	// Deaf makes the node ignore the headers and proofs of its peers.
	Deaf bool

	// Finish stands in for a producer's [chain.Draft.Finish].
	Finish func(*chain.Draft) (chain.Header, []byte)
	// Published follows each header that a producer gossips.
	Published func(header chain.Header, gossip func(chain.Header))
}

type key struct{}

// With returns a context under which node.Open and node.Sample use the hooks.
func With(ctx context.Context, hooks Hooks) context.Context {
	return context.WithValue(ctx, key{}, hooks)
}

// From returns a context's hooks.
func From(ctx context.Context) Hooks {
	hooks, _ := ctx.Value(key{}).(Hooks)
	return hooks
}
