package p2p

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	maxKnownServers = 2048
	maxAddresses    = 8 // of one server
	maxProtocols    = 32
	// forgetAfter is how long a server stays known while it cannot be reached
	// and others can.
	forgetAfter = 15 * time.Minute
	doubtTime   = time.Minute

	firstRedial   = 250 * time.Millisecond
	slowestRedial = 30 * time.Second
	urgentRedial  = 3 * time.Second // the slowest for a bootstrap peer, or when alone
)

// A server is what is known of one DHT server, or of a bootstrap peer.
type server struct {
	peer.AddrInfo
	key       kbucket.ID
	protocols []string // below our namespace; nil until it has been met
	bootstrap bool

	failures              int // dials in a row
	downSince, lastDialed time.Time
	doubtedUntil          time.Time
}

func (s server) offers(protocol string) bool { return slices.Contains(s.protocols, protocol) }

func (s server) mayRedial(urgent bool) bool {
	slowest := slowestRedial
	if urgent || s.bootstrap {
		slowest = urgentRedial
	}
	return time.Since(s.lastDialed) >= min(firstRedial<<min(s.failures, 10), slowest)
}

// directory outlives connections, which a light node keeps few of, and unlike a
// routing table has room for the neighbourhood of every key.
type directory struct {
	mu      sync.Mutex
	servers map[peer.ID]*server
}

// add enters a server, if it is new, and lets change fill it in.
func (d *directory) add(info peer.AddrInfo, change func(*server)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.servers[info.ID]
	if s == nil {
		if len(d.servers) >= maxKnownServers {
			d.evict()
		}
		s = &server{AddrInfo: peer.AddrInfo{ID: info.ID}, key: kbucket.ConvertPeerID(info.ID)}
		d.servers[info.ID] = s
	}
	// An address that the user gave may be the only one that works from here.
	if s.bootstrap {
		info.Addrs = slices.Concat(s.Addrs[:min(len(s.Addrs), maxAddresses/2)], info.Addrs)
	}
	if len(info.Addrs) > 0 {
		s.Addrs = distinct(info.Addrs)
	}
	change(s)
}

func (d *directory) evict() {
	var victim *server
	for _, s := range d.servers {
		if !s.bootstrap && (victim == nil || s.failures > victim.failures) {
			victim = s
		}
	}
	if victim != nil {
		delete(d.servers, victim.ID)
	}
}

// update changes a server if it is known, and returns it.
func (d *directory) update(id peer.ID, change func(*server)) server {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.servers[id]
	if s == nil {
		return server{AddrInfo: peer.AddrInfo{ID: id}}
	}
	change(s)
	return *s
}

func (d *directory) get(id peer.ID) server { return d.update(id, func(*server) {}) }

func (d *directory) forget(id peer.ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.servers, id)
}

// list returns the servers that keep accepts, in random order.
func (d *directory) list(keep func(*server) bool) (found []server) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range d.servers {
		if keep(s) {
			found = append(found, *s)
		}
	}
	rand.Shuffle(len(found), func(i, j int) { found[i], found[j] = found[j], found[i] })
	return found
}

// closest returns the n servers nearest to a key among those that keep accepts.
func (d *directory) closest(key []byte, n int, keep func(*server) bool) []peer.ID {
	target := kbucket.ConvertKey(string(key))
	var ids []peer.ID
	var distances [][32]byte
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range d.servers {
		apart := distance(s.key, target)
		at, _ := slices.BinarySearchFunc(distances, apart, compareDistances)
		if at < n && keep(s) {
			ids, distances = slices.Insert(ids, at, s.ID), slices.Insert(distances, at, apart)
		}
	}
	return ids[:min(n, len(ids))]
}

func distance(a, b kbucket.ID) (apart [32]byte) {
	for i := range apart {
		apart[i] = a[i] ^ b[i]
	}
	return apart
}

func compareDistances(a, b [32]byte) int { return bytes.Compare(a[:], b[:]) }
