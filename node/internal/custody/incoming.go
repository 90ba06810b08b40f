package custody

import (
	"context"
	"slices"
	"sync"
	"time"
)

// incomingWait bounds how long a request waits for chunks that are on their way.
const incomingWait = 2 * time.Second

// incoming lists the chunks that the node is fetching from other custodians. The
// producer gossips a header meanwhile, so samplers may ask for them a moment too
// early. An empty answer would send them to a custodian that they must dial first.
type incoming struct {
	mu      sync.Mutex
	fetches []*incomingChunks
}

type incomingChunks struct {
	height  uint64
	indices map[int]bool
	ended   chan struct{}
}

// expect notes chunks as on their way, until end is called.
func (in *incoming) expect(height uint64, indices []int) (end func()) {
	fetch := &incomingChunks{height, map[int]bool{}, make(chan struct{})}
	for _, index := range indices {
		fetch.indices[index] = true
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.fetches = append(in.fetches, fetch)
	return func() {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.fetches = slices.DeleteFunc(in.fetches, func(other *incomingChunks) bool { return other == fetch })
		close(fetch.ended)
	}
}

// await returns once none of these chunks is on its way, or after [incomingWait].
func (in *incoming) await(ctx context.Context, height uint64, indices []int) {
	in.mu.Lock()
	fetches := slices.Clone(in.fetches)
	in.mu.Unlock()
	limit := time.After(incomingWait)
	for _, fetch := range fetches {
		if fetch.height != height || !slices.ContainsFunc(indices, func(index int) bool { return fetch.indices[index] }) {
			continue
		}
		select {
		case <-fetch.ended:
		case <-limit:
			return
		case <-ctx.Done():
			return
		}
	}
}
