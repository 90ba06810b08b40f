// Package localcommittee runs a whole committee in one process, for scenarios
// and tests. Each member has its own libp2p host on loopback and its own
// database. Start at [New].
package localcommittee

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"path/filepath"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/internal/committee/chunkstore"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/internal/committee/member"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// homesAtOnce lets the disk overlap the syncs of several members.
const homesAtOnce = 16

var (
	anyPort = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	quiet   = slog.New(slog.DiscardHandler)
)

// Cluster is not safe for concurrent use.
type Cluster struct {
	Committee *committee.Committee
	Disperser *committee.Key
	// Policy is that of the members that start from now on.
	Policy committee.Policy

	dir   string
	seats []seat
}

type seat struct {
	key   *committee.Key
	place peer.AddrInfo
	node  *member.Node
	stop  func() error // nil while the member is down
}

// New makes the keys of an ECDSA committee whose homes will be in dir.
func New(dir string, members, faults int) (*Cluster, error) {
	return NewOfScheme(committee.SchemeECDSA, dir, members, faults)
}

// NewOfScheme is [New] for either scheme.
func NewOfScheme(scheme committee.Scheme, dir string, members, faults int) (_ *Cluster, err error) {
	c := &Cluster{dir: dir, seats: make([]seat, members)}
	described := make([]committeefile.Member, members)
	for m := range c.seats {
		key, err := committee.GenerateKey()
		if err != nil {
			return nil, err
		}
		c.seats[m] = seat{key: key, place: peer.AddrInfo{ID: committeenet.PeerID(key)}}
		described[m] = committeefile.Describe(scheme, key)
	}
	file, err := committeefile.New(scheme, faults, described)
	if err != nil {
		return nil, err
	}
	c.Committee = file.Committee
	if c.Disperser, err = committee.GenerateKey(); err != nil {
		return nil, err
	}
	c.Policy = committee.Policy{Dispersers: []committee.Address{c.Disperser.Address()}, MaxExpiry: 24 * time.Hour}
	return c, nil
}

// Key returns a member's key.
func (c *Cluster) Key(m int) *committee.Key { return c.seats[m].key }

// Home returns a member's home directory.
func (c *Cluster) Home(m int) string { return filepath.Join(c.dir, strconv.Itoa(m)) }

func (c *Cluster) each(do func(m int, s *seat) error) error {
	var group errgroup.Group
	group.SetLimit(homesAtOnce)
	for m := range c.seats {
		group.Go(func() error { return do(m, &c.seats[m]) })
	}
	return group.Wait()
}

// Start starts, on new ports, all members that are down.
func (c *Cluster) Start(ctx context.Context) error {
	return c.each(func(m int, s *seat) error {
		if s.stop != nil || ctx.Err() != nil {
			return ctx.Err()
		}
		node, err := member.Start(member.Config{
			Home: c.Home(m), Committee: c.Committee, Key: s.key, Listen: anyPort, Policy: c.Policy, Quota: math.MaxInt64, Log: quiet,
		})
		if err != nil {
			return err
		}
		running, cancel := context.WithCancel(ctx)
		done := make(chan error, 1)
		go func() { done <- node.Run(running) }()
		s.node, s.place, s.stop = node, node.Info(), func() error {
			cancel()
			return <-done
		}
		return nil
	})
}

// StandIn serves, in the place of a member that is down, whatever wrap makes of it.
func (c *Cluster) StandIn(m int, wrap func(*committee.Member) committeenet.Handler) error {
	s := &c.seats[m]
	home, err := member.OpenHome(c.Home(m), c.Committee, quiet)
	if err != nil {
		return err
	}
	s.stop = home.Close
	chunks, err := chunkstore.Open(home, math.MaxInt64, quiet)
	if err != nil {
		return err
	}
	honest, err := committee.NewMember(c.Committee, s.key, c.Policy, chunks)
	if err != nil {
		return err
	}
	server, err := committeenet.Listen(c.Committee, s.key, anyPort, wrap(honest), quiet)
	if err != nil {
		return err
	}
	s.place, s.stop = server.Info(), func() error { return errors.Join(server.Close(), home.Close()) }
	return nil
}

// Stop stops the members that which selects.
func (c *Cluster) Stop(which func(m int) bool) error {
	return c.each(func(m int, s *seat) error {
		stop := s.stop
		if stop == nil || !which(m) {
			return nil
		}
		s.stop = nil
		return stop()
	})
}

// Close stops all members, and leaves their homes.
func (c *Cluster) Close() error { return c.Stop(func(int) bool { return true }) }

// Stored returns what the members, once started, count against their quotas.
func (c *Cluster) Stored() (total int64) {
	for _, s := range c.seats {
		_, used := s.node.Usage()
		total += used
	}
	return total
}

// Places returns where the members are now, or last were.
func (c *Cluster) Places() []peer.AddrInfo {
	places := make([]peer.AddrInfo, len(c.seats))
	for m, s := range c.seats {
		places[m] = s.place
	}
	return places
}

// Dial returns a transport to the members' present places.
func (c *Cluster) Dial(key *committee.Key) (*committeenet.Transport, error) {
	return committeenet.Dial(c.Committee, c.Places(), key)
}
