package headers

import (
	"cmp"
	"hash/maphash"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/das"
)

// Beat makes all of a node's chains ask the same peers at the same moment, so that
// their questions share a stream. Each node starts its beat at a random time, so
// different nodes do not ask together.
type Beat struct {
	start time.Time
	seed  maphash.Seed
}

// NewBeat returns a node's beat.
func NewBeat() Beat {
	return Beat{start: time.Now().Add(-rand.N(surveyEvery * pollInterval)), seed: maphash.MakeSeed()}
}

// count returns how many whole intervals have passed.
func (b Beat) count(interval time.Duration) int64 { return int64(time.Since(b.start) / interval) }

// until returns how long the present interval has to go.
func (b Beat) until(interval time.Duration) time.Duration {
	return interval - time.Since(b.start)%interval
}

// choose returns up to n of the peers, at random, but the same ones throughout a poll interval.
func (b Beat) choose(peers []das.Peer, n int) []das.Peer {
	type draw struct {
		round int64
		peer  das.Peer
	}
	round := b.count(pollInterval)
	slices.SortFunc(peers, func(x, y das.Peer) int {
		return cmp.Compare(maphash.Comparable(b.seed, draw{round, x}), maphash.Comparable(b.seed, draw{round, y}))
	})
	return peers[:min(len(peers), n)]
}
