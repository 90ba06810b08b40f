package p2p

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

const (
	upkeepInterval   = 500 * time.Millisecond
	firstDiscovery   = time.Second
	slowestDiscovery = 2 * time.Minute
	dialsAtOnce      = 16
	stragglerGrace   = time.Second
	// Servers stay connected to many of their kind, since they gauge from that
	// which keys they are near.
	serversOfServer = 48
	serversOfClient = 6
	keepTag         = "keep"
)

// Meet dials the bootstrap and remembered peers and looks around once. It fails
// if there are bootstrap peers and nobody could be reached; the error wraps
// [ErrOtherNetwork] if all the peers there are belong to another network.
func (o *Overlay) Meet(ctx context.Context) error {
	servers := o.directory.list(func(*server) bool { return true })
	failures, reached := make([]error, len(servers)), make(chan struct{})
	dialing, cancel := context.WithCancel(ctx)
	var dials sync.WaitGroup
	var first sync.Once
	for i, s := range servers {
		dials.Go(func() {
			if failures[i] = o.dial(dialing, s.AddrInfo); failures[i] == nil {
				if !o.IsServer(s.ID) {
					o.askAround(dialing, s.ID)
				}
				first.Do(func() { close(reached) })
			} else if s.bootstrap && dialing.Err() == nil {
				failures[i] = fmt.Errorf("cannot join through %s: %w", describe(s.AddrInfo), failures[i])
			}
		})
	}
	finished := make(chan struct{})
	go func() { dials.Wait(); close(finished) }()
	select {
	case <-reached:
		// The quickest peer must not be the only one heard, nor one that is gone
		// hold up the start.
		broadcast.Wait(ctx, stragglerGrace, finished)
	case <-finished:
	}
	o.discover(ctx)
	cancel()
	<-finished
	return o.report(servers, failures)
}

func (o *Overlay) report(servers []server, failures []error) error {
	var named []error
	reached, foreign := 0, 0
	for i, err := range failures {
		if err == nil {
			reached++
		} else if servers[i].bootstrap && !errors.Is(err, context.Canceled) {
			named = append(named, err)
		}
		if errors.Is(err, ErrOtherNetwork) {
			foreign++
		}
	}
	switch {
	case reached > 0:
		for _, err := range named {
			o.host.log.Warn(err.Error())
		}
		return nil
	case len(named) == 0 || foreign == len(servers):
		return errors.Join(named...)
	}
	return errors.New(errors.Join(named...).Error()) // not all are foreign, so wrap none
}

func describe(info peer.AddrInfo) string {
	if len(info.Addrs) == 0 {
		return info.ID.String()
	}
	return fmt.Sprintf("%s/p2p/%s", info.Addrs[0], info.ID)
}

// Run keeps the host connected and its knowledge fresh until ctx ends.
func (o *Overlay) Run(ctx context.Context) {
	var background sync.WaitGroup
	defer background.Wait()
	background.Go(func() { o.keepDiscovering(ctx) })
	slots := make(chan struct{}, dialsAtOnce)
	for broadcast.Wait(ctx, upkeepInterval, nil) {
		for _, s := range o.toDial() {
			select {
			case slots <- struct{}{}:
			default:
				continue
			}
			o.directory.update(s.ID, func(s *server) { s.lastDialed = time.Now() })
			background.Go(func() {
				defer func() { <-slots }()
				_ = o.dial(ctx, s.AddrInfo) // the directory notes a failure
			})
		}
	}
}

func (o *Overlay) keepDiscovering(ctx context.Context) {
	pause, last := firstDiscovery, time.Now()
	for broadcast.Wait(ctx, upkeepInterval/2, nil) {
		if o.connectedServers() == 0 {
			o.discovered.Store(false)
			pause = firstDiscovery
			if peers := o.Peers(); len(peers) > 0 && time.Since(last) > urgentRedial {
				o.askAround(ctx, peers[rand.IntN(len(peers))])
				last = time.Now()
			}
		} else if !o.Discovered() || time.Since(last) > pause {
			o.discover(ctx)
			// The jitter keeps nodes that started together from asking together.
			pause, last = min(4*pause, slowestDiscovery), time.Now().Add(rand.N(pause))
		}
	}
}

func (o *Overlay) connectedServers() int {
	return len(o.directory.list(func(s *server) bool { return s.offers(dhtProtocol) && o.host.connected(s.ID) }))
}

// toDial returns the servers that are wanted or whose return would be news, and
// shields the wanted connections from trimming.
func (o *Overlay) toDial() (due []server) {
	wanted := map[string]int{dhtProtocol: serversOfClient}
	if o.config.Server {
		wanted[dhtProtocol] = serversOfServer
	}
	for protocol, count := range o.config.Keep {
		wanted[protocol] = count
	}
	// claim reports whether a server fills a place that is still open.
	claim := func(s server) (useful bool) {
		for protocol, count := range wanted {
			if count > 0 && s.offers(protocol) && time.Now().After(s.doubtedUntil) {
				wanted[protocol], useful = count-1, true
			}
		}
		return useful || s.bootstrap && o.keepsBootstrap(s)
	}
	var absent []server
	alone := true
	for _, s := range o.directory.list(func(*server) bool { return true }) {
		if !o.host.connected(s.ID) {
			absent = append(absent, s)
			continue
		}
		if alone = false; claim(s) {
			o.host.inner.ConnManager().Protect(s.ID, keepTag)
		} else {
			o.host.inner.ConnManager().Unprotect(s.ID, keepTag)
		}
	}
	for _, s := range absent {
		o.host.inner.ConnManager().Unprotect(s.ID, keepTag)
		switch {
		case s.failures > 0 && !s.bootstrap && !alone && time.Since(s.downSince) > forgetAfter:
			o.directory.forget(s.ID)
		case !s.mayRedial(alone) || !o.host.gate.admits(s.ID):
		case s.failures > 0 || s.protocols == nil || alone || claim(s):
			due = append(due, s)
		}
	}
	return due
}

// keepsBootstrap spares a network's well-known peers one connection from every
// client, unless the client named them for what they serve.
func (o *Overlay) keepsBootstrap(s server) bool {
	for protocol := range o.config.Keep {
		if s.offers(protocol) {
			return true
		}
	}
	return o.config.Server
}
