package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multihash"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

const (
	// Every node speaks introduceProtocol, so any can be another's first peer.
	introduceProtocol = "introduce/1"
	maxIntroductions  = 16
	maxProviders      = 32
	lookupsAtOnce     = 8
)

var introduceLimits = Limits{Timeout: 10 * time.Second, Streams: 16, StreamsPerPeer: 2, RequestsPerSecond: 2, BytesPerSecond: 1 << 20}

// Lookup walks the DHT towards a key, so that [Overlay.Closest] knows the
// servers around it. It does nothing if it has done so lately, or if a recent walk
// towards a key nearby has met those servers.
func (o *Overlay) Lookup(ctx context.Context, key []byte) {
	if time.Since(time.Unix(0, o.lastCensus.Load())) <= censusMemory || o.chart.spares(key) {
		return
	}
	o.unlessRecent("near "+string(key), lookupMemory, func() bool {
		closest := o.walk(ctx, key, lookupTimeout)
		if ctx.Err() != nil {
			return false
		}
		if found, _ := o.regionOf(key, closest); !found.sparesUntil.IsZero() {
			o.chart.add(found)
		}
		return len(closest) > 0
	})
}

// Seek connects to the providers of a key that the host does not know yet. It
// does nothing if it has just done so.
func (o *Overlay) Seek(ctx context.Context, key []byte) {
	o.unlessRecent("providers "+string(key), seekMemory, func() bool {
		limited, cancel := context.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		o.seek(limited, key)
		return ctx.Err() == nil
	})
}

func (o *Overlay) unlessRecent(name string, memory time.Duration, search func() (counts bool)) {
	_, _, _ = o.lookups.Do(name, func() (any, error) {
		if time.Since(o.lookedUp.get(name)) > memory && search() {
			o.lookedUp.update(name, func(time.Time) time.Time { return time.Now() })
		}
		return nil, nil
	})
}

// Lookups returns how often the host has walked the DHT for servers.
func (o *Overlay) Lookups() int64 { return o.walks.Load() }

// walk returns the servers nearest to a key, nearest first, or those that it has heard
// of by the timeout.
func (o *Overlay) walk(ctx context.Context, key []byte, timeout time.Duration) []peer.ID {
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	o.walks.Add(1)
	found, err := o.dht.GetClosestPeers(limited, string(key))
	for _, id := range found {
		if o.host.connected(id) && o.directory.get(id).protocols == nil {
			o.met(id) // before the event about it comes round
		}
	}
	if err == nil && len(found) > 0 && len(found) < bucketSize {
		o.lastCensus.Store(time.Now().UnixNano())
	}
	return found
}

func contentID(key []byte) cid.Cid {
	sum, _ := multihash.Sum(key, multihash.SHA2_256, -1) // fails only for an unknown hash
	return cid.NewCidV1(cid.Raw, sum)
}

// discover meets the host's neighbours, some far servers and the providers that
// it seeks, and announces what it provides. If only providers are wanted, it makes no
// other walk.
func (o *Overlay) discover(ctx context.Context, onlyProviders bool) {
	var tasks errgroup.Group
	tasks.SetLimit(lookupsAtOnce)
	start := func(task func(context.Context)) {
		tasks.Go(func() error {
			limited, cancel := context.WithTimeout(ctx, lookupTimeout)
			defer cancel()
			task(limited)
			return nil
		})
	}
	if !onlyProviders {
		start(func(ctx context.Context) { o.walk(ctx, []byte(o.host.inner.ID()), lookupTimeout) })
		if o.dht.RoutingTable().Size() >= bucketSize {
			start(func(ctx context.Context) { o.walk(ctx, []byte(rand.Text()), lookupTimeout) })
		}
	}
	for _, key := range o.config.Seek {
		start(func(ctx context.Context) { o.seek(ctx, key) })
	}
	for _, key := range o.config.Provide {
		// Nobody acknowledges an announcement; the next round repeats it.
		start(func(ctx context.Context) { _ = o.dht.Provide(ctx, contentID(key), true) })
	}
	_ = tasks.Wait()
	if o.hasServer() && ctx.Err() == nil && !o.discovered.Swap(true) {
		o.arrivals.Notify()
	}
}

func (o *Overlay) seek(ctx context.Context, key []byte) {
	var dials sync.WaitGroup
	defer dials.Wait()
	for provider := range o.dht.FindProvidersAsync(ctx, contentID(key), maxProviders) {
		if known := o.directory.get(provider.ID); provider.ID != o.host.inner.ID() && (known.protocols == nil || known.failures > 0) {
			dials.Go(func() { _ = o.dial(ctx, provider) }) // it joins the directory if it answers
		}
	}
}

// introduce names some servers, as one message for each address.
func (o *Overlay) introduce(_ context.Context, s *Stream) error {
	sent := 0
	for _, known := range o.Known() {
		if known.Addrs = within(scopeOf(s.inner.Conn().RemoteMultiaddr()), known.Addrs); len(known.Addrs) == 0 {
			continue
		}
		addresses, _ := peer.AddrInfoToP2pAddrs(&known) // the id is valid
		for _, address := range addresses {
			if sent++; sent > maxIntroductions {
				return nil
			}
			if err := s.Send(wrapperspb.Bytes(address.Bytes())); err != nil {
				return err
			}
		}
	}
	return nil
}

// askAround dials the servers that a peer outside the DHT knows.
func (o *Overlay) askAround(ctx context.Context, id peer.ID) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	var addresses []multiaddr.Multiaddr
	_ = o.host.Call(ctx, id, introduceProtocol, func(s *Stream) error { // whatever arrived is worth a try
		for range maxIntroductions {
			var message wrapperspb.BytesValue
			if err := s.Receive(&message, 1024); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return err
			}
			if address, err := multiaddr.NewMultiaddrBytes(message.Value); err == nil {
				addresses = append(addresses, o.host.names.heard(scopeOf(s.inner.Conn().RemoteMultiaddr()), []multiaddr.Multiaddr{address})...)
			}
		}
		return nil
	})
	servers, _ := peer.AddrInfosFromP2pAddrs(addresses...)
	var dials sync.WaitGroup
	for _, info := range slices.DeleteFunc(servers, func(info peer.AddrInfo) bool { return info.ID == o.host.inner.ID() }) {
		dials.Go(func() { _ = o.dial(ctx, info) })
	}
	dials.Wait()
}
