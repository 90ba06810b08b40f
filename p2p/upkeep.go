package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

const (
	upkeepInterval   = 500 * time.Millisecond
	firstDiscovery   = time.Second
	slowestDiscovery = 2 * time.Minute
	// A client announces nothing, so it can search for peers less often once it has
	// the servers that it wants.
	contentDiscovery = 20 * time.Minute
	tidyInterval     = 5 * time.Second
	dialsAtOnce      = 16
	stragglerGrace   = time.Second
	// Servers stay connected to many of their kind, since they gauge from that
	// which keys they are near.
	serversOfServer = 48
	serversOfClient = 6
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
	o.tidyRoutes()
	o.discover(ctx, false)
	cancel()
	<-finished
	return o.report(servers, failures)
}

func (o *Overlay) report(servers []*server, failures []error) error {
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
	background.Go(func() {
		for broadcast.Wait(ctx, tidyInterval, nil) {
			o.tidyRoutes()
		}
	})
	if o.config.Server {
		background.Go(func() { o.keepAskingReach(ctx) })
	}
	slots := make(chan struct{}, dialsAtOnce)
	for broadcast.Wait(ctx, upkeepInterval, nil) {
		for _, s := range o.toDial() {
			select {
			case slots <- struct{}{}:
			default:
				continue
			}
			o.directory.update(s.ID, (*server).dialling)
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
		if !o.hasServer() {
			o.discovered.Store(false)
			pause = firstDiscovery
			if peers := o.Peers(); len(peers) > 0 && time.Since(last) > urgentRedial {
				o.askAround(ctx, peers[rand.IntN(len(peers))])
				last = time.Now()
			}
		} else if !o.Discovered() || time.Since(last) > pause && (pause < slowestDiscovery || time.Since(last) > contentDiscovery || !o.content()) {
			// The quick first rounds are for providers that started at about the same time.
			// The search for those meets enough other servers for a client that is content.
			o.discover(ctx, o.Discovered() && pause < slowestDiscovery && len(o.config.Seek) > 0 && o.content())
			// The jitter keeps nodes that started together from asking together.
			pause, last = min(4*pause, slowestDiscovery), time.Now().Add(rand.N(pause))
		}
	}
}

func (o *Overlay) hasServer() bool {
	return o.directory.any(func(s *server) bool { return s.offers(dhtProtocol) && o.host.connected(s.ID) })
}

// content reports whether the host is a client that is connected to some server of
// each protocol that it keeps.
func (o *Overlay) content() bool {
	for protocol := range o.config.Keep {
		if !o.directory.any(func(s *server) bool {
			return s.offers(protocol) && time.Now().After(s.doubtedUntil) && o.host.connected(s.ID)
		}) {
			return false
		}
	}
	return !o.config.Server
}

// wanted returns how many servers of each protocol to stay connected to.
func (o *Overlay) wanted() map[string]int {
	wanted := map[string]int{dhtProtocol: serversOfClient}
	if o.config.Server {
		wanted[dhtProtocol] = serversOfServer
	}
	// Half of MaxPeers is left for peers that the host asks now and then, or that call
	// it.
	wanted[dhtProtocol] = min(wanted[dhtProtocol], max(1, o.host.config.MaxPeers/2))
	maps.Copy(wanted, o.config.Keep)
	return wanted
}

// choose returns the servers to stay connected to. Subnets take turns for each
// protocol, and within a turn those that are connected already come first.
func (o *Overlay) choose(present, absent []*server) map[peer.ID]bool {
	chosen, now := map[peer.ID]bool{}, time.Now()
	candidates := slices.Concat(present, absent)
	for protocol, count := range o.wanted() {
		var offering []*server
		for i, s := range candidates {
			if s.offers(protocol) && now.After(s.doubtedUntil) && s.failures == 0 && (i < len(present) || s.isWorthDialling()) {
				offering = append(offering, s)
			}
		}
		for _, s := range inTurns(offering, (*server).subnet)[:min(count, len(offering))] {
			chosen[s.ID] = true
		}
	}
	return chosen
}

// toDial returns the servers that are wanted or whose return would be news, and
// shields the wanted connections from trimming.
func (o *Overlay) toDial() (due []*server) {
	var present, absent []*server
	for _, s := range o.directory.list(func(s *server) bool { return o.host.gate.admits(s.ID) }) {
		if o.host.connected(s.ID) {
			present = append(present, s)
		} else {
			absent = append(absent, s)
		}
	}
	// The order must be the same in every round. Otherwise each round would protect
	// and dial different servers.
	for _, servers := range [][]*server{present, absent} {
		slices.SortFunc(servers, func(a, b *server) int { return cmp.Compare(a.lot, b.lot) })
	}
	chosen, alone := o.choose(present, absent), len(present) == 0
	wants := func(s *server) bool { return chosen[s.ID] || s.bootstrap && o.keepsBootstrap(s) }
	// Servers can earn a hold, so holds have no say in which ones the host keeps.
	held := o.holds.held(o.host.config.MaxPeers * 3 / 2)
	for _, s := range present {
		o.considerCallBack(s.ID)
		o.host.connections.mark(s.ID, keepTag, wants(s))
		o.host.connections.mark(s.ID, holdTag, held[s.ID])
	}
	var others []*server
	for _, s := range absent {
		switch {
		case s.failures > 0 && !s.bootstrap && !alone && time.Since(s.downSince) > forgetAfter:
			o.directory.forget(s.ID)
		case !s.mayRedial(alone):
		case wants(s) || s.bootstrap && alone || held[s.ID] && s.isWorthDialling():
			due = append(due, s)
		case s.failures > 0 || s.protocols == nil || alone:
			others = append(others, s)
		}
	}
	// Only a few are dialled at once, so those that have waited longest go first.
	slices.SortStableFunc(others, func(a, b *server) int { return a.lastDialed.Compare(b.lastDialed) })
	return append(due, inTurns(others, (*server).subnet)...)
}

// keepsBootstrap spares a network's well-known peers one connection from every
// client, unless the client named them for what they serve.
func (o *Overlay) keepsBootstrap(s *server) bool {
	for protocol := range o.config.Keep {
		if s.offers(protocol) {
			return true
		}
	}
	return o.config.Server
}
