// Package protocol is the conversation between nodes: each stream protocol's
// asking and answering side, over package p2p. It checks that messages are well
// formed and within what was asked; whether they are true is the caller's job.
//
// Start at [Serve] and [Client].
package protocol

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	statusProtocol  = "status/1"
	headersProtocol = "headers/1"
	chunksProtocol  = "chunks/1"
	ledgerProtocol  = "ledger/1"
	// statusesProtocol is statusProtocol for many chains at once.
	statusesProtocol = "statuses/1"
	// Custody is spoken by custodians only, so it is how they are known.
	Custody = "custody/1"
	// referralProtocol is like Custody, but the custodian fetches the chunks from
	// other custodians.
	referralProtocol = "referral/1"
	// Full is spoken by full nodes only. On it they are shown headers.
	Full = "full/1"

	// MaxHeaders is how many headers one request may ask for.
	MaxHeaders = 512
	// maxFullNodes bounds how many full nodes are asked about one thing.
	maxFullNodes = 16
	// KeptFullNodes is how many full nodes a node stays connected to.
	KeptFullNodes = 4

	smallMessage = 1 << 10
	indexMessage = 128 << 10 // a header and every index of the largest block
	shownMessage = smallMessage + MaxHeaders*(chain.HeaderSize+3)
	pieceTarget  = 256 << 10
	pieceMessage = 512 << 10
)

var limits = map[string]p2p.Limits{
	statusProtocol:   {Timeout: time.Minute, Streams: 256, StreamsPerPeer: 64, RequestsPerSecond: 500, BytesPerSecond: 4 << 20},
	statusesProtocol: {Timeout: 20 * time.Second, Streams: 256, StreamsPerPeer: 32, RequestsPerSecond: 20, BytesPerSecond: 4 << 20},
	headersProtocol:  {Timeout: 20 * time.Second, Streams: 64, StreamsPerPeer: 16, RequestsPerSecond: 100, BytesPerSecond: 4 << 20},
	chunksProtocol:   {Timeout: 10 * time.Minute, Streams: 512, StreamsPerPeer: 64, RequestsPerSecond: 1000, BytesPerSecond: 256 << 20},
	ledgerProtocol:   {Timeout: 2 * time.Minute, Streams: 64, StreamsPerPeer: 16, RequestsPerSecond: 500, BytesPerSecond: 32 << 20},
	Custody:          {Timeout: 5 * time.Minute, Streams: 64, StreamsPerPeer: 16, RequestsPerSecond: 500, BytesPerSecond: 256 << 20},
	referralProtocol: {Timeout: referralTimeout, Streams: 64, StreamsPerPeer: 16, RequestsPerSecond: 500, BytesPerSecond: 1 << 20},
	Full:             {Timeout: 20 * time.Second, Streams: 64, StreamsPerPeer: 16, RequestsPerSecond: 100, BytesPerSecond: 1 << 20},
}

var markerLimits = p2p.Limits{Timeout: time.Second, Streams: 1, StreamsPerPeer: 1, RequestsPerSecond: 1, BytesPerSecond: 1}

// Namespace starts the name of all of a network's protocols and topics.
func Namespace(network *chain.Network) string { return fmt.Sprintf("/colonnade/%x", network.ID[:8]) }

// Producer returns the protocol, without messages, that marks a chain's producer.
func Producer(id chain.Hash) string { return fmt.Sprintf("producer/1/%x", id[:8]) }

// HeaderTopic returns the gossip topic of a chain's headers.
func HeaderTopic(id chain.Hash) string { return fmt.Sprintf("headers/1/%x", id[:]) }

// FraudTopic returns the gossip topic of a chain's fraud proofs.
func FraudTopic(id chain.Hash) string { return fmt.Sprintf("fraud/1/%x", id[:]) }

// HolderKey is the DHT key that the holders of a chain's blocks provide.
func HolderKey(id chain.Hash) []byte { return append([]byte("colonnade/holders/v1"), id[:]...) }

// Backend is one chain as a node serves it. Its methods are called concurrently,
// with arguments that are well formed but otherwise a peer's choice.
type Backend interface {
	// Status leaves out a proof that is not lower than convicted, unless that is 0.
	Status(upTo, convicted uint64) Status
	// Headers returns those of the range, ends included, that the node has.
	Headers(from, to uint64) []chain.Header
	// Shown takes in headers that a peer is about to accept. Any error but
	// [ErrNotTaken] drops the peer.
	Shown(headers []chain.Header) error
	// Chunks sends what the node holds of what is asked. Of the request's header
	// only chain, height, size and commitment are set.
	Chunks(ctx context.Context, asker peer.ID, request das.Request, send func(das.Piece) error) error
	// Ledger returns the state before the block at a height.
	Ledger(ctx context.Context, height uint64) (ledger.Tree, error)
	// Consider answers an offer of chunks. An error refuses all of it.
	Consider(header chain.Header, offered []int) (wanted, refusedGroups []int, err error)
	// Keep checks chunks that Consider wanted, and returns once they are on disk.
	Keep(header chain.Header, commitments []byte, chunks []savid.Chunk) error
}

// Lie marks an error of a [Backend] as the peer's doing, which drops the peer.
func Lie(cause error) error { return fmt.Errorf("%w: %w", p2p.ErrMalformed, cause) }

func lief(format string, args ...any) error { return Lie(fmt.Errorf(format, args...)) }

// Role says which protocols a node serves beyond those that all do.
type Role struct {
	Custodian bool
	Full      bool
	Produces  *chain.Chain
}

// Serve answers peers from the backends, which are listed by chain id.
func Serve(host *p2p.Host, role Role, backends map[chain.Hash]Backend) {
	s := server(backends)
	handle := func(name string, handler func(context.Context, *p2p.Stream) error) {
		host.Handle(name, limits[name], handler)
	}
	handle(statusProtocol, s.status)
	handle(statusesProtocol, s.statuses)
	handle(headersProtocol, s.headers)
	handle(chunksProtocol, s.chunks)
	if role.Custodian {
		handle(Custody, s.custody)
		handle(referralProtocol, s.referral)
	}
	if role.Full {
		handle(Full, s.shown)
	}
	if role.Produces != nil {
		host.Handle(Producer(role.Produces.ID), markerLimits, func(context.Context, *p2p.Stream) error { return nil })
	}
	if role.Full || role.Produces != nil {
		handle(ledgerProtocol, s.ledger)
	}
}

type server map[chain.Hash]Backend

// backend returns nil for a chain that the node does not follow.
func (s server) backend(id []byte) Backend {
	if len(id) != len(chain.Hash{}) {
		return nil
	}
	return s[chain.Hash(id)]
}

// Client asks peers. It is the [das.Network] of a real node.
type Client struct {
	Host    *p2p.Host
	Overlay *p2p.Overlay
	Polls   *Polls // nil to ask about each chain on a stream of its own
}

// call drops a peer whose answer no honest one would give.
func (c Client) call(ctx context.Context, to das.Peer, name string, exchange func(*p2p.Stream) error) error {
	err := c.Overlay.Call(ctx, peer.ID(to), name, exchange)
	if errors.Is(err, p2p.ErrMalformed) {
		c.Drop(to, err)
	}
	return err
}

func asPeers(ids ...[]peer.ID) []das.Peer {
	return convert.Each(slices.Concat(ids...), func(id peer.ID) das.Peer { return das.Peer(id) })
}

// Drop implements [das.Network].
func (c Client) Drop(liar das.Peer, reason error) { c.Host.Drop(peer.ID(liar), reason) }

// Doubt is [p2p.Overlay.Doubt].
func (c Client) Doubt(useless das.Peer) { c.Overlay.Doubt(peer.ID(useless)) }

// Custodians implements [das.Network].
func (c Client) Custodians(key []byte, n int) []das.Peer {
	return asPeers(c.Overlay.Closest(key, Custody, n))
}

// Lookup implements [das.Network].
func (c Client) Lookup(ctx context.Context, key []byte) { c.Overlay.Lookup(ctx, key) }

// Survey is [p2p.Overlay.Survey]. [das.Client.Approach] finds it, and Hold, by their signatures.
func (c Client) Survey(ctx context.Context, keys [][]byte) bool { return c.Overlay.Survey(ctx, keys) }

// Hold is [p2p.Overlay.Hold] for the custodians of a chain.
func (c Client) Hold(id chain.Hash, custodians []das.Peer) {
	c.Overlay.Hold(string(id[:]), convert.Each(custodians, func(p das.Peer) peer.ID { return peer.ID(p) }))
}

// FindHolders implements [das.Network].
func (c Client) FindHolders(ctx context.Context, id chain.Hash) { c.Overlay.Seek(ctx, HolderKey(id)) }

// Connected implements [das.Network].
func (c Client) Connected() []das.Peer { return asPeers(c.Overlay.Peers()) }

// FullNodes returns the connected full nodes, and if they are few, known ones.
func (c Client) FullNodes() []das.Peer {
	connected, others := c.Overlay.Servers(Full)
	return asPeers(connected[:min(len(connected), maxFullNodes)], others[:min(len(others), max(0, KeptFullNodes-len(connected)))])
}

// Holders implements [das.Network]. The producer comes after a few full nodes,
// which spares it, and before the rest, which may not have the block yet.
func (c Client) Holders(id chain.Hash) []das.Peer {
	full, producers := c.FullNodes(), asPeers(c.Overlay.Servers(Producer(id)))
	return slices.Insert(full, min(len(full), KeptFullNodes), producers[:min(len(producers), 2)]...)
}

// Identified reports whether the node knows which protocols a peer speaks.
func (c Client) Identified(id das.Peer) bool { return c.Host.Identified(peer.ID(id)) }

// Bootstrap returns the peers that the user named.
func (c Client) Bootstrap() []das.Peer { return asPeers(c.Overlay.Bootstrap()) }

// Servers returns the connected peers that are DHT servers, or else all.
func (c Client) Servers() []das.Peer {
	if servers, _ := c.Overlay.Servers(statusProtocol); len(servers) > 0 {
		return asPeers(servers)
	}
	return c.Connected()
}
