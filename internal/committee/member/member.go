// Package member assembles a running committee member from its home, its store
// and its server. Start at [Start].
package member

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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

// Config describes a member. All fields but Recover must be set.
type Config struct {
	Home      string
	Committee *committee.Committee
	Key       *committee.Key
	Listen    []multiaddr.Multiaddr
	Policy    committee.Policy
	Quota     int64
	Log       *slog.Logger
	// Recover lets a home open that has lost its latest chunks.
	Recover bool
}

// Node is a member that answers requests.
type Node struct {
	dir    string
	home   *store.Home
	chunks *chunkstore.Store
	server *committeenet.Server
	log    *slog.Logger
}

// OpenHome opens the home of a member of the committee.
func OpenHome(dir string, c *committee.Committee, log *slog.Logger) (*store.Home, error) {
	return store.Open(dir, ownerIn(c), log)
}

func ownerIn(c *committee.Committee) store.Owner {
	id := c.ID()
	return store.Owner{Role: "committee member", Network: hexutil.Encode(id[:])}
}

// withWayOut tells the operator what to do about damage. Nothing can be fetched
// again: no other member has the same chunks.
func withWayOut(err error, home string) error {
	switch {
	case errors.Is(err, store.ErrTailLost):
		return fmt.Errorf("%w; start with --recover to go on without the latest chunks, and have their data dispersed again", err)
	case errors.Is(err, store.ErrDamaged):
		return fmt.Errorf("%w; restore the home from a backup, or move %s away and have the data dispersed again", err, store.DataDir(home))
	}
	return err
}

// Start opens the home and listens. The caller must go on to [Node.Run].
func Start(config Config) (_ *Node, err error) {
	n, open := &Node{dir: config.Home, log: config.Log}, store.Open
	if config.Recover {
		open = store.DropTail
	}
	if n.home, err = open(n.dir, ownerIn(config.Committee), n.log); err != nil {
		return nil, withWayOut(err, n.dir)
	}
	defer func() {
		if err != nil {
			err = withWayOut(cmp.Or(err, n.home.Close()), n.dir)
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
	if len(config.Policy.Dispersers) == 0 {
		n.server.Warnings().Raise("no_dispersers", "member.json names no dispersers, so nothing new is stored")
	}
	return n, nil
}

// Info returns what clients dial.
func (n *Node) Info() peer.AddrInfo { return n.server.Info() }

// Usage returns the number of chunks held, and the bytes that count against the quota.
func (n *Node) Usage() (chunks, bytes int64) { return n.chunks.Usage() }

// Run prunes until ctx ends or the home fails, and then shuts the member down.
func (n *Node) Run(ctx context.Context) error {
	ticker := time.NewTicker(pruneInterval)
	defer ticker.Stop()
	for ctx.Err() == nil && n.home.Err() == nil {
		n.prune(ctx)
		n.review()
		select {
		case <-ticker.C:
		case <-ctx.Done():
		case <-n.home.Failed():
		}
	}
	closing := errors.Join(n.server.Close(), n.home.Close())
	return withWayOut(cmp.Or(n.home.Err(), closing), n.dir)
}

func (n *Node) prune(ctx context.Context) {
	pruned, err := n.chunks.Prune(ctx, time.Now())
	if pruned > 0 {
		n.log.Info("pruned expired chunks", "count", pruned)
	}
	if err == nil {
		n.server.Warnings().Clear("cannot_prune")
	} else if ctx.Err() == nil && n.home.Err() == nil {
		n.server.Warnings().Raise("cannot_prune", "it cannot remove expired chunks, and its log says why", "reason", err)
	}
}

// review raises the warnings that no request raises.
func (n *Node) review() {
	n.server.NoteLimits()
	if err := n.home.Damage(); err != nil && n.home.Err() == nil {
		n.server.Warnings().Raise("damaged", "its disk has damaged or lost chunks, which it does not serve; dispersing their data again repairs them", "reason", err)
	}
}
