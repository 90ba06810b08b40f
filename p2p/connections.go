package p2p

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const (
	// A new connection is not closed during connectionGrace, so that the peer has time
	// to use it.
	connectionGrace = 5 * time.Second
	trimInterval    = time.Second
	// A connection is idle if it has carried no new stream for idleAfter. A light node
	// that waits for its full nodes asks them more often than that.
	idleAfter = 10 * time.Second
	// keepTag marks the servers that the overlay wants, and holdTag those of its holds.
	// Gossip marks its mesh with tags that start with meshTag.
	keepTag = "keep"
	holdTag = "hold"
	meshTag = "pubsub:"
)

// A connection is an open one, with what the host has noted of it.
type connection struct {
	network.Conn
	pulse *pulse // nil on loopback
	from  subnet
	used  time.Time
}

// connections is the host's connection manager. libp2p's own does not count the
// peers that the DHT and gossip protect, and so lets a host run into its hard limit.
type connections struct {
	connmgr.NullConnMgr
	namespace string
	most      int
	wires     wires
	liveness  liveness
	stop      context.CancelFunc
	opened    atomic.Int64

	mu       sync.Mutex
	open     map[peer.ID][]*connection
	count    int
	tags     map[peer.ID]map[string]bool
	trimming bool
}

func newConnections(namespace string, most int) *connections {
	cs := &connections{namespace: namespace, most: most, open: map[peer.ID][]*connection{}, tags: map[peer.ID]map[string]bool{}}
	cs.liveness.life, cs.stop = context.WithCancel(context.Background())
	cs.liveness.all = cs.all
	return cs
}

func (cs *connections) Close() error { cs.stop(); return nil }

func (cs *connections) Notifee() network.Notifiee {
	return &network.NotifyBundle{ConnectedF: cs.connected, DisconnectedF: cs.disconnected}
}

func (cs *connections) connected(_ network.Network, c network.Conn) {
	fresh := &connection{Conn: c, pulse: pulseOf(c, cs.wires.below(c)), from: subnetOf(c.RemoteMultiaddr()), used: time.Now()}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for _, older := range cs.open[c.RemotePeer()] { // a peer that calls again may have lost its old connection
		cs.liveness.expect(older)
	}
	cs.open[c.RemotePeer()] = append(cs.open[c.RemotePeer()], fresh)
	cs.count++
	cs.opened.Add(1)
	cs.scheduleTrim()
}

func (cs *connections) disconnected(_ network.Network, c network.Conn) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	id := c.RemotePeer()
	left := slices.DeleteFunc(cs.open[id], func(known *connection) bool { return known.Conn == c })
	cs.count -= len(cs.open[id]) - len(left)
	if cs.open[id] = left; len(left) == 0 {
		delete(cs.open, id)
		delete(cs.tags, id)
	}
}

func (cs *connections) all() []*connection {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return slices.Concat(slices.Collect(maps.Values(cs.open))...)
}

func (cs *connections) subnetOf(id peer.ID) subnet {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if len(cs.open[id]) == 0 {
		return subnet{}
	}
	return cs.open[id][0].from
}

// use notes a new stream with a peer. The flag asking says that the host opened it.
func (cs *connections) use(id peer.ID, asking bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for _, c := range cs.open[id] {
		if c.used = time.Now(); asking {
			cs.liveness.expect(c)
		}
	}
}

// mark sets or clears a tag of a connected peer.
func (cs *connections) mark(id peer.ID, tag string, set bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if !set || cs.open[id] == nil {
		delete(cs.tags[id], tag)
		return
	} else if cs.tags[id] == nil {
		cs.tags[id] = map[string]bool{}
	}
	cs.tags[id][tag] = true
}

// Protect heeds only gossip. The DHT would protect more peers than a host may have.
func (cs *connections) Protect(id peer.ID, tag string) {
	if strings.HasPrefix(tag, meshTag) {
		cs.mark(id, tag, true)
	}
}

func (cs *connections) Unprotect(id peer.ID, tag string) (stillProtected bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	delete(cs.tags[id], tag)
	return len(cs.tags[id]) > 0
}

// scheduleTrim closes the surplus connections after a moment. The caller holds mu.
func (cs *connections) scheduleTrim() {
	if cs.count <= cs.most || cs.trimming || cs.liveness.life.Err() != nil {
		return
	}
	cs.trimming = true
	time.AfterFunc(trimInterval, func() {
		for _, c := range cs.surplus() {
			_ = c.Close()
		}
		cs.mu.Lock()
		defer cs.mu.Unlock()
		cs.trimming = false
		cs.scheduleTrim()
	})
}

// surplus returns the connections to close, so that a few places are free again. It
// spares those that are new, those that the overlay keeps or holds, and those on which
// the host waits for an answer. Of the rest it keeps the most useful, from each subnet
// in turn, so that one subnet cannot crowd out the others.
//
// A new or held connection displaces only an idle one. Else a burst of them, as a
// lookup makes, would cost the host its gossip and its further full nodes.
func (cs *connections) surplus() []*connection {
	type candidate struct {
		*connection
		worth int
		used  time.Time
	}
	all := cs.all()
	if len(all) <= cs.most {
		return nil
	}
	var candidates []candidate
	extra := 0 // the new and the held
	for _, c := range all {
		asking, answering := cs.exchanges(c)
		cs.mu.Lock()
		tags := cs.tags[c.RemotePeer()]
		kept, held, inMesh, used := tags[keepTag], tags[holdTag], len(tags) > 0, c.used
		cs.mu.Unlock()
		switch {
		case time.Since(c.Stat().Opened) < connectionGrace, held && !kept:
			extra++
		case kept, asking:
		case answering:
			candidates = append(candidates, candidate{c, 3, used})
		case inMesh:
			candidates = append(candidates, candidate{c, 2, used})
		case time.Since(used) < idleAfter:
			candidates = append(candidates, candidate{c, 1, used})
		default:
			candidates = append(candidates, candidate{c, 0, used})
		}
	}
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Or(b.worth-a.worth, b.used.Compare(a.used)) })
	candidates = inTurns(candidates, func(c candidate) subnet { return c.from })
	var surplus []*connection
	excess := len(all) - cs.most*15/16
	for _, c := range slices.Backward(candidates) {
		if len(surplus) < excess-extra || len(surplus) < excess && c.worth == 0 {
			surplus = append(surplus, c.connection)
		}
	}
	return surplus
}

// exchanges reports whether the host is asking or answering on a connection. It
// ignores the streams of gossip, which are always open.
func (cs *connections) exchanges(c *connection) (asking, answering bool) {
	for _, s := range c.GetStreams() {
		if strings.HasPrefix(string(s.Protocol()), cs.namespace+"/") {
			outbound := s.Stat().Direction == network.DirOutbound
			asking, answering = asking || outbound, answering || !outbound
		}
	}
	return asking, answering
}

// watchedHost tells the connection manager of every stream, the DHT's and gossip's too.
type watchedHost struct {
	host.Host
	connections *connections
}

func (h watchedHost) NewStream(ctx context.Context, id peer.ID, names ...protocol.ID) (network.Stream, error) {
	h.connections.use(id, true)
	return h.Host.NewStream(ctx, id, names...)
}

func (h watchedHost) SetStreamHandler(name protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(name, func(s network.Stream) {
		h.connections.use(s.Conn().RemotePeer(), false)
		handler(s)
	})
}
