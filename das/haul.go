package das

import (
	"errors"
	"maps"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/savid"
)

// ErrUnavailable says that the chunks could not be had just now. It is never
// evidence of fraud.
var ErrUnavailable = errors.New("the data is unavailable")

// Source is the kind of peer that a chunk came from.
type Source int

// The sources, in the order in which a sampler tries them.
const (
	FromCustodian Source = iota
	FromHolder           // a node that keeps whole blocks
	FromSamples          // any other peer, out of what it sampled
)

// Haul is what has been gathered of one block; all of it is verified. Pass the
// same Haul to a later attempt, and only the rest is fetched.
type Haul struct {
	Header      chain.Header
	Commitments *savid.Commitments // nil until they have arrived
	Chunks      map[int]savid.Chunk
	// Bytes counts all that arrived, whether it was of use or not.
	Bytes int64
	// Sources counts the chunks that each [Source] gave.
	Sources [3]int
}

// Add puts in chunks that were verified earlier.
func (h *Haul) Add(chunks []savid.Chunk) {
	if h.Chunks == nil {
		h.Chunks = map[int]savid.Chunk{}
	}
	for _, chunk := range chunks {
		h.Chunks[chunk.Index] = chunk
	}
}

// List returns the chunks by ascending index.
func (h *Haul) List() []savid.Chunk {
	return slices.SortedFunc(maps.Values(h.Chunks), func(a, b savid.Chunk) int { return a.Index - b.Index })
}
