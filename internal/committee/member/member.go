// Package member assembles a running committee member from its home, its store
// and its server. Start at [Start].
package member

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/committee/chunkstore"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/savid/committee"
	"github.com/colonnade-da/colonnade/store"
)

const pruneInterval = 2 * time.Second

// Config describes a member. All fields must be set.
type Config struct {
	Home      string
	Committee *committee.Committee
	Key       *committee.Key
	Listen    []multiaddr.Multiaddr
	Policy    committee.Policy
	Quota     int64
	Log       *slog.Logger
}

// Node is a member that answers requests.
type Node struct {
	home   *store.Home
	chunks *chunkstore.Store
	server *committeenet.Server
	log    *slog.Logger
}

// OpenHome opens the home of a member of the committee.
func OpenHome(dir string, c *committee.Committee, log *slog.Logger) (*store.Home, error) {
	id := c.ID()
	return store.Open(dir, store.Owner{Role: "committee member", Network: hexutil.Encode(id[:])}, log)
}

// Start opens the home and listens. The caller must go on to [Node.Run].
func Start(config Config) (_ *Node, err error) {
	n := &Node{log: config.Log}
	if n.home, err = OpenHome(config.Home, config.Committee, n.log); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, n.home.Close())
		}
	}()
	if n.chunks, err = chunkstore.Open(n.home, config.Quota, n.log); err != nil {
		return nil, err
	}
	handler, err := committee.NewMember(config.Committee, config.Key, config.Policy, n.chunks)
	if err != nil {
		return nil, err
	}
	if n.server, err = committeenet.Listen(config.Committee, config.Key, config.Listen, handler, n.log); err != nil {
		return nil, err
	}
	return n, nil
}

// Info returns what clients dial.
func (n *Node) Info() peer.AddrInfo { return n.server.Info() }

// Usage returns the number of chunks held, and the bytes that count against the quota.
func (n *Node) Usage() (chunks, bytes int64) { return n.chunks.Usage() }

// Run prunes until ctx ends or a write fails, and then shuts the member down.
func (n *Node) Run(ctx context.Context) error {
	ticker := time.NewTicker(pruneInterval)
	defer ticker.Stop()
	for ctx.Err() == nil && n.home.Err() == nil {
		n.prune(ctx)
		select {
		case <-ticker.C:
		case <-ctx.Done():
		case <-n.home.Failed():
		}
	}
	return errors.Join(n.home.Err(), n.server.Close(), n.home.Close())
}

func (n *Node) prune(ctx context.Context) {
	pruned, err := n.chunks.Prune(ctx, time.Now())
	if pruned > 0 {
		n.log.Info("pruned expired chunks", "count", pruned)
	}
	if err != nil && ctx.Err() == nil {
		n.log.Error("cannot prune", "reason", err)
	}
}
