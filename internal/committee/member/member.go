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

const (
	pruneInterval = 2 * time.Second
	// notableLead is how far the wall clock may get ahead without a word.
	notableLead = time.Minute
)

// Config describes a member. All fields but Recover and Clock must be set.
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
	// Clock stands in for the wall clock where that ends promises.
	Clock func() time.Time
}

// Node is a member that answers requests.
type Node struct {
	dir    string
	home   *store.Home
	chunks *chunkstore.Store
	server *committeenet.Server
	log    *slog.Logger

	clockLead *time.Duration // at the last look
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
	if config.Clock == nil {
		config.Clock = time.Now
	}
	if n.chunks, err = chunkstore.OpenWithClock(n.home, config.Quota, n.log, config.Clock); err != nil {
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
	closing := errors.Join(n.server.Close(), n.chunks.SaveClock(), n.home.Close())
	return withWayOut(cmp.Or(n.home.Err(), closing), n.dir)
}

func (n *Node) prune(ctx context.Context) {
	clockErr := n.watchClock()
	pruned, err := n.chunks.Prune(ctx, n.chunks.ProvenTime())
	if pruned > 0 {
		n.log.Info("pruned expired chunks", "count", pruned)
	}
	if err = cmp.Or(err, clockErr); err == nil {
		n.server.Warnings().Clear("cannot_prune")
	} else if ctx.Err() == nil && n.home.Err() == nil {
		n.server.Warnings().Raise("cannot_prune", "it cannot remove expired chunks, and its log says why", "reason", err)
	}
}

func (n *Node) watchClock() error {
	lead, err := n.chunks.WatchClock()
	switch {
	case n.clockLead == nil && lead > notableLead:
		n.log.Info("it was off, or its clock is ahead, so it keeps its chunks for that much longer", "lead", lead.Round(time.Second))
	case n.clockLead != nil && lead-*n.clockLead > notableLead:
		n.server.Warnings().Note("clock_jumped", "its clock has stepped forward, so it keeps its chunks by its running time", "lead", lead.Round(time.Second))
	}
	n.clockLead = &lead
	return err
}

// review raises the warnings that no request raises.
func (n *Node) review() {
	n.server.NoteLimits()
	if err := n.home.Damage(); err != nil && n.home.Err() == nil {
		n.server.Warnings().Raise("damaged", "its disk has damaged or lost chunks, which it does not serve; dispersing their data again repairs them", "reason", err)
	}
}
