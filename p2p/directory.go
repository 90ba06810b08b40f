package p2p

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

const (
	maxKnownServers = 2048
	maxAddresses    = 8 // of one server
	maxProtocols    = 32
	// forgetAfter is how long a server stays known while it cannot be reached
	// and others can.
	forgetAfter = 15 * time.Minute
	doubtTime   = time.Minute

	longestRest   = 5 * time.Minute
	firstRedial   = 250 * time.Millisecond
	slowestRedial = 30 * time.Second
	urgentRedial  = 3 * time.Second // the slowest for a bootstrap peer, or when alone
)

// A server is what is known of one DHT server, or of a bootstrap peer.
type server struct {
	peer.AddrInfo
	key       kbucket.ID
	lot       uint64   // a random rank, which no peer can know or choose
	protocols []string // below our namespace; nil until it has been met
	bootstrap bool

	// at is the address at which the host last reached the server. If it never has, at
	// is where the server last called from. dialable says that a dial has reached the
	// server. inbound says that its newest connection is one that it opened, from
	// another machine.
	at                multiaddr.Multiaddr
	atSubnet          subnet
	dialable, inbound bool
	checked           time.Time // when it was last called back
	checking          bool

	failures              int // dials in a row
	downSince, lastFailed time.Time
	lastDialed            time.Time
	brief                 int // connections in a row that ended soon after we had dialled
	doubtedUntil          time.Time
}

func (s server) offers(protocol string) bool { return slices.Contains(s.protocols, protocol) }

// subnet returns the server's subnet. For a bootstrap peer it returns the zero
// value, so no limit per subnet applies to the peers that the operator named.
func (s server) subnet() subnet {
	if s.bootstrap {
		return subnet{}
	}
	return s.atSubnet
}

func (s *server) locate(at multiaddr.Multiaddr) { s.at, s.atSubnet = at, subnetOf(at) }

// connectedBy notes the server's newest connection.
func (s *server) connectedBy(c network.Conn) {
	from := c.RemoteMultiaddr()
	s.inbound = c.Stat().Direction == network.DirInbound && scopeOf(from) != thisMachine
	if !s.inbound {
		s.dialable = true
		s.locate(from)
	} else if !s.dialable {
		s.locate(from)
	}
}

// missed notes a failed dial. Those that overlap count as one.
func (s *server) missed(began time.Time) {
	if s.failures > 0 && s.lastFailed.After(began) {
		return
	}
	if s.failures++; s.failures == 1 {
		s.downSince = time.Now()
	}
	s.lastFailed, s.lastDialed = time.Now(), time.Now()
}

// rest returns how long to wait after a dial before dialling a server again. The
// wait grows if the server keeps hanging up, since it is then probably full.
func (s server) rest() time.Duration {
	if s.brief == 0 || s.bootstrap {
		return 0
	}
	return min(time.Second<<(2*min(s.brief, 8)), longestRest)
}

// isWorthDialling reports whether a server was up when last tried, and has had its rest.
func (s server) isWorthDialling() bool {
	return s.dialable && s.failures == 0 && time.Since(s.lastDialed) > s.rest()
}

// dialling notes a dial that the host makes to keep up its connections.
func (s *server) dialling() {
	if time.Since(s.lastDialed) > s.rest()+time.Minute || s.failures > 0 {
		s.brief = 0
	} else {
		s.brief++
	}
	s.lastDialed = time.Now()
}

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
		s = &server{AddrInfo: peer.AddrInfo{ID: info.ID}, key: kbucket.ConvertPeerID(info.ID), lot: rand.Uint64()}
		d.servers[info.ID] = s
	}
	// An address that the user gave may be the only one that works from here.
	if s.bootstrap {
		info.Addrs = slices.Concat(s.Addrs[:min(len(s.Addrs), maxAddresses/2)], info.Addrs)
	}
	if addresses := distinct(info.Addrs); len(addresses) > 0 && !sameAddresses(addresses, s.Addrs) {
		s.Addrs, s.checked = addresses, time.Time{}
	}
	change(s)
}

// evict forgets a server of the subnet that has the most, to make room for another.
func (d *directory) evict() {
	sizes := map[subnet]int{}
	for _, s := range d.servers {
		if from := s.subnet(); from.IsValid() {
			sizes[from]++
		}
	}
	var victim *server
	for _, s := range d.servers {
		if !s.bootstrap && (victim == nil || cmp.Or(max(sizes[s.subnet()], 1)-max(sizes[victim.subnet()], 1), s.failures-victim.failures) > 0) {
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

// list returns copies of the servers that keep accepts, in random order. It runs several
// times a second, and a server is large, so callers sort and divide only pointers.
func (d *directory) list(keep func(*server) bool) (found []*server) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range d.servers {
		if keep(s) {
			found = append(found, s)
		}
	}
	copies := make([]server, len(found))
	for i, s := range found {
		copies[i], found[i] = *s, &copies[i]
	}
	rand.Shuffle(len(found), func(i, j int) { found[i], found[j] = found[j], found[i] })
	return found
}

// any reports whether some server passes a test.
func (d *directory) any(test func(*server) bool) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range d.servers {
		if test(s) {
			return true
		}
	}
	return false
}

// A neighbour is a server, or the host itself, as seen from some key.
type neighbour struct {
	id    peer.ID
	from  subnet
	apart [32]byte
}

func (n neighbour) subnet() subnet { return n.from }

// around returns the servers that keep accepts and the given others, nearest to a
// key first.
func (d *directory) around(target kbucket.ID, keep func(*server) bool, others ...neighbour) []neighbour {
	d.mu.Lock()
	found := append(make([]neighbour, 0, len(d.servers)+len(others)), others...)
	for _, s := range d.servers {
		if keep(s) {
			found = append(found, neighbour{s.ID, s.subnet(), distance(s.key, target)})
		}
	}
	d.mu.Unlock()
	slices.SortFunc(found, func(a, b neighbour) int { return bytes.Compare(a.apart[:], b.apart[:]) })
	return found
}

func distance(a, b kbucket.ID) (apart [32]byte) {
	for i := range apart {
		apart[i] = a[i] ^ b[i]
	}
	return apart
}
