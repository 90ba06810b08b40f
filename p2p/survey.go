package p2p

import (
	"context"
	"slices"
	"sync"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"
)

const (
	// Nobody waits for a survey, so its walks have longer than a lookup.
	surveyTimeout = 10 * time.Second
	surveysAtOnce = 4
	// Liars can make each walk chart next to nothing, so walks have a rate. That also
	// bounds the number of regions.
	surveyBurst    = 24
	surveyInterval = 5 * time.Second
	// A walk in which a bucket's worth of servers answered stands for so long, and any
	// other for lookupMemory.
	regionMemory = 20 * time.Minute
	// A region with fewer servers may not hold all that matter for a key in it.
	leastDense = 8
)

// A region is the keys that share their first bits with some key.
type region struct {
	key   kbucket.ID
	bits  int
	until time.Time
	// sparesUntil is for how long a lookup in the region would find nothing new.
	sparesUntil time.Time
}

func (r region) contains(key kbucket.ID) bool { return kbucket.CommonPrefixLen(r.key, key) >= r.bits }

func (r region) expired() bool { return time.Now().After(r.until) }

// regionAround returns the region that has no servers but those that a walk has found.
// A walk finds a bucket's worth, so there may be more as far away as the last of them.
func regionAround(key kbucket.ID, closest []peer.ID) region {
	if len(closest) < bucketSize {
		return region{key: key}
	}
	return region{key: key, bits: kbucket.CommonPrefixLen(key, kbucket.ConvertPeerID(closest[len(closest)-1])) + 1}
}

// chart lists the regions whose servers the host has met lately.
type chart struct {
	slots *semaphore.Weighted
	walks *rate.Limiter

	mu      sync.Mutex
	regions []region
}

func newChart() *chart {
	return &chart{slots: semaphore.NewWeighted(surveysAtOnce), walks: rate.NewLimiter(rate.Every(surveyInterval), surveyBurst)}
}

func (c *chart) add(r region) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.regions = append(slices.DeleteFunc(c.regions, region.expired), r)
}

// spares reports whether a recent walk has met the servers around a key.
func (c *chart) spares(key []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	at, now := kbucket.ConvertKey(string(key)), time.Now()
	return slices.ContainsFunc(c.regions, func(r region) bool { return now.Before(r.sparesUntil) && r.contains(at) })
}

// uncharted returns the keys that lie in none of the regions.
func (c *chart) uncharted(keys [][]byte) [][]byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.regions = slices.DeleteFunc(c.regions, region.expired)
	return slices.DeleteFunc(slices.Clone(keys), func(key []byte) bool {
		at := kbucket.ConvertKey(string(key))
		return slices.ContainsFunc(c.regions, func(r region) bool { return r.contains(at) })
	})
}

// Survey meets the servers around many keys, so that [Overlay.Closest] knows them. It
// costs far less than a [Overlay.Lookup] of each. One walk serves all the keys of its
// neighbourhood, and those of later surveys for 20 minutes. Surveys make only so many
// walks a minute, and leave the remaining keys to later ones.
//
// It reports whether it had to walk, and met anybody.
func (o *Overlay) Survey(ctx context.Context, keys [][]byte) (news bool) {
	for {
		walked, met := o.chartNext(ctx, keys)
		if met == 0 {
			return news
		}
		// If many servers did not answer in time, the host's own link may be slow. It then
		// goes on with one walk at a time.
		if news = true; met < bucketSize*3/4 {
			continue
		}
		// Keys that part from the walked one at different bits are far from each other.
		// So walks towards them will not meet the same servers.
		branches := map[int][][]byte{}
		for _, key := range o.chart.uncharted(keys) {
			bit := kbucket.CommonPrefixLen(walked, kbucket.ConvertKey(string(key)))
			branches[bit] = append(branches[bit], key)
		}
		var surveys sync.WaitGroup
		for _, branch := range branches {
			surveys.Go(func() { o.Survey(ctx, branch) })
		}
		surveys.Wait()
		return true
	}
}

// chartNext walks towards the first uncharted key, if there is one and the host may. It
// returns that key, and how many of the servers nearest to it have answered.
func (o *Overlay) chartNext(ctx context.Context, keys [][]byte) (walked kbucket.ID, met int) {
	if len(o.chart.uncharted(keys)) == 0 || o.chart.slots.Acquire(ctx, 1) != nil {
		return nil, 0
	}
	defer o.chart.slots.Release(1)
	if keys = o.chart.uncharted(keys); len(keys) == 0 || !o.chart.walks.Allow() {
		return nil, 0
	}
	found, met := o.regionOf(keys[0], o.walk(ctx, keys[0], surveyTimeout))
	if met == 0 || ctx.Err() != nil {
		return nil, 0
	}
	if met == bucketSize {
		found.until = time.Now().Add(regionMemory)
	}
	o.chart.add(found)
	return found.key, met
}

// regionOf returns what a walk towards a key has charted, and how many of the servers
// that it found have answered.
func (o *Overlay) regionOf(key []byte, closest []peer.ID) (found region, met int) {
	found = regionAround(kbucket.ConvertKey(string(key)), closest)
	inside := 0
	for _, id := range closest {
		// The DHT also returns servers that it has only heard of, which a liar may have invented.
		if o.host.connected(id) && !o.straggles(id) {
			if met++; found.contains(kbucket.ConvertPeerID(id)) {
				inside++
			}
		}
	}
	if found.until = time.Now().Add(lookupMemory); met == bucketSize && inside >= leastDense {
		found.sparesUntil = found.until
	}
	return found, met
}
