package committeerun

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/colonnade-da/colonnade/internal/committeenet"
	"github.com/colonnade-da/colonnade/internal/member"
	"github.com/colonnade-da/colonnade/savid/committee"
)

const (
	keepFor = 24 * time.Hour
	// homesAtOnce lets the disk overlap the syncs of several members.
	homesAtOnce = 16
)

var (
	anyPort = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	quiet   = slog.New(slog.DiscardHandler)
)

// A cluster is a committee in this process. Each member has its own libp2p host
// and its own database.
type cluster struct {
	dir       string
	committee *committee.Committee
	disperser *committee.Key
	seats     []seat
}

type seat struct {
	key   *committee.Key
	place peer.AddrInfo
	node  *member.Node
	stop  func() error // nil while the member is down
}

func newCluster(members, faults int) (_ *cluster, err error) {
	c := &cluster{seats: make([]seat, members)}
	addresses := make([]committee.Address, members)
	for m := range c.seats {
		if c.seats[m].key, err = committee.GenerateKey(); err != nil {
			return nil, err
		}
		addresses[m] = c.seats[m].key.Address()
	}
	if c.committee, err = committee.New(faults, addresses); err != nil {
		return nil, err
	}
	if c.disperser, err = committee.GenerateKey(); err != nil {
		return nil, err
	}
	c.dir, err = os.MkdirTemp("", "colonnade-committee-")
	return c, err
}

func (c *cluster) home(m int) string { return filepath.Join(c.dir, strconv.Itoa(m)) }

func (c *cluster) policy() committee.Policy {
	return committee.Policy{Dispersers: []committee.Address{c.disperser.Address()}, MaxExpiry: keepFor}
}

func (c *cluster) each(do func(m int, s *seat) error) error {
	var group errgroup.Group
	group.SetLimit(homesAtOnce)
	for m := range c.seats {
		group.Go(func() error { return do(m, &c.seats[m]) })
	}
	return group.Wait()
}

func (c *cluster) start(ctx context.Context) error {
	return c.each(func(m int, s *seat) (err error) {
		if err := ctx.Err(); err != nil {
			return err
		}
		s.node, err = member.Start(member.Config{
			Home: c.home(m), Committee: c.committee, Key: s.key, Listen: anyPort, Policy: c.policy(), Quota: math.MaxInt64, Log: quiet,
		})
		if err != nil {
			return err
		}
		running, cancel := context.WithCancel(ctx)
		done := make(chan error, 1)
		go func() { done <- s.node.Run(running) }()
		s.place, s.stop = s.node.Info(), func() error {
			cancel()
			return <-done
		}
		return nil
	})
}

func (c *cluster) stopAllBut(spared []int) error {
	return c.each(func(m int, s *seat) error {
		stop := s.stop
		if stop == nil || slices.Contains(spared, m) {
			return nil
		}
		s.stop = nil
		return stop()
	})
}

func (c *cluster) close() error { return errors.Join(c.stopAllBut(nil), os.RemoveAll(c.dir)) }

func (c *cluster) stored() (total int64) {
	for _, s := range c.seats {
		_, used := s.node.Usage()
		total += used
	}
	return total
}

// dial returns a fresh transport, with the disperser's key.
func (c *cluster) dial() (*committeenet.Transport, error) {
	places := make([]peer.AddrInfo, len(c.seats))
	for m, s := range c.seats {
		places[m] = s.place
	}
	return committeenet.Dial(c.committee, places, c.disperser)
}

// turns lets only a few members check their chunks at once. They share this
// machine's cores, and hundreds of checks would starve each other's handshakes.
type turns struct {
	committee.Transport
	slots *semaphore.Weighted
}

func takingTurns(transport committee.Transport) turns {
	return turns{transport, semaphore.NewWeighted(int64(8 * runtime.GOMAXPROCS(0)))}
}

func (t turns) Store(ctx context.Context, member int, offer committee.Offer, body io.Reader) (committee.Signature, error) {
	if err := t.slots.Acquire(ctx, 1); err != nil {
		return committee.Signature{}, err
	}
	defer t.slots.Release(1)
	return t.Transport.Store(ctx, member, offer, body)
}
