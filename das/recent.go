package das

import (
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	slowMemory  = 30 * time.Second
	relayMemory = 10 * time.Minute
	mostRecent  = 1024
)

// recent is a set, each member of which drops out a while after it was added. It is
// safe for concurrent use.
type recent[K comparable] struct {
	memory time.Duration
	added  *lru.Cache[K, time.Time]
}

func newRecent[K comparable](memory time.Duration) *recent[K] {
	added, _ := lru.New[K, time.Time](mostRecent) // fails only for a size below 1
	return &recent[K]{memory, added}
}

func (r *recent[K]) add(member K)    { r.added.Add(member, time.Now()) }
func (r *recent[K]) remove(member K) { r.added.Remove(member) }

func (r *recent[K]) has(member K) bool {
	since, _ := r.added.Peek(member)
	return time.Since(since) < r.memory
}

// last returns a list with the members of the set moved to the end.
func (r *recent[K]) last(list []K) []K { return moveLast(list, r.has) }

func moveLast[T any](list []T, moves func(T) bool) []T {
	var staying, moved []T
	for _, item := range list {
		if moves(item) {
			moved = append(moved, item)
		} else {
			staying = append(staying, item)
		}
	}
	return slices.Concat(staying, moved)
}
