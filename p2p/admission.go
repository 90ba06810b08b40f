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

// lastPlaces shares a limited number of connections or streams among subnets. Once
// three quarters are in use, only subnets that hold few get more. It counts a
// connection from before its handshake, when the connection manager cannot see it
// yet.
type lastPlaces struct {
	most int

	mu       sync.Mutex
	used     int
	bySubnet map[subnet]int
}

func newLastPlaces(most int) *lastPlaces { return &lastPlaces{most: most, bySubnet: map[subnet]int{}} }

// take gives a subnet a place, and returns the function that frees it. That function
// may be called more than once. It is nil if the subnet gets no place.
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

// admission adds two things to libp2p's resource manager. It shares incoming
// connections and streams among the callers' subnets. It also counts refusals, which
// the manager does not report.
type admission struct {
	network.ResourceManager
	connections, streams *lastPlaces
	subnetOf             func(peer.ID) subnet
	refused              *refusals
}

// admit opens a scope of the resource manager. An incoming connection or stream must
// get one of the places first.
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
