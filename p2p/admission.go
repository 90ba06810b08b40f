package p2p

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

var errCrowded = errors.New("the last places are kept for other subnets")

// lastPlaces keeps the last quarter of something for the subnets that hold little
// of it. It counts from before the handshake, where the trimming of connections
// cannot see a caller yet.
type lastPlaces struct {
	most int

	mu       sync.Mutex
	used     int
	bySubnet map[subnet]int
}

func newLastPlaces(most int) *lastPlaces { return &lastPlaces{most: most, bySubnet: map[subnet]int{}} }

// take returns nil if the subnet gets no place. Release may be called again.
func (p *lastPlaces) take(from subnet) (release func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if from.IsValid() && p.used >= p.most*3/4 && p.bySubnet[from] >= max(2, p.most/64) {
		return nil
	}
	p.used++
	p.bySubnet[from]++
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.used--
		if p.bySubnet[from]--; p.bySubnet[from] == 0 {
			delete(p.bySubnet, from)
		}
	})
}

// refusals counts what a host has turned away for its limits.
type refusals struct{ connections, requests atomic.Int64 }

// admission adds two things to the resource manager: it shares what callers open
// among their subnets, and it counts refusals, which the manager makes in silence.
type admission struct {
	network.ResourceManager
	connections, streams *lastPlaces
	subnetOf             func(peer.ID) subnet
	refused              *refusals
}

// admit opens a scope, with one of the places if it is for a caller.
func admit[S any](dir network.Direction, places *lastPlaces, from subnet, refused *atomic.Int64, open func() (S, error)) (scope S, release func(), err error) {
	if release = func() {}; dir == network.DirInbound {
		release = places.take(from)
	}
	if release == nil {
		err = errCrowded
	} else if scope, err = open(); err != nil {
		release()
	}
	if err != nil {
		refused.Add(1)
	}
	return scope, release, err
}

func (a admission) OpenConnection(dir network.Direction, usesFD bool, endpoint multiaddr.Multiaddr) (network.ConnManagementScope, error) {
	scope, release, err := admit(dir, a.connections, subnetOf(endpoint), &a.refused.connections, func() (network.ConnManagementScope, error) {
		return a.ResourceManager.OpenConnection(dir, usesFD, endpoint)
	})
	if err != nil {
		return nil, err
	}
	return &admittedConnection{scope, release}, nil
}

func (a admission) OpenStream(id peer.ID, dir network.Direction) (network.StreamManagementScope, error) {
	scope, release, err := admit(dir, a.streams, a.subnetOf(id), &a.refused.requests, func() (network.StreamManagementScope, error) {
		return a.ResourceManager.OpenStream(id, dir)
	})
	if err != nil {
		return nil, err
	}
	return &admittedStream{scope, release}, nil
}

type admittedConnection struct {
	network.ConnManagementScope
	release func()
}

func (c *admittedConnection) Done() { c.ConnManagementScope.Done(); c.release() }

type admittedStream struct {
	network.StreamManagementScope
	release func()
}

func (s *admittedStream) Done() { s.StreamManagementScope.Done(); s.release() }
