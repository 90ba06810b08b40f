package chaindb

import (
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/savid"
)

// The node keeps some blocks decoded, to run them and to compute their chunks. The
// count allows one for each chain of the largest network. The cache also keeps within
// a size in bytes, except that it always has room for two blocks.
const (
	cachedBlocks      = 256
	cachedBlockBytes  = 32 << 20
	leastCachedBlocks = 2
)

// blockCache holds the blocks that were used last, by their commitments.
type blockCache struct {
	mu     sync.Mutex
	blocks *simplelru.LRU[savid.Commitment, *chain.Block]
	bytes  int64
}

func newBlockCache() *blockCache {
	c := new(blockCache)
	// This fails only for a count below 1.
	c.blocks, _ = simplelru.NewLRU(cachedBlocks, func(_ savid.Commitment, block *chain.Block) { c.bytes -= weight(block) })
	return c
}

// weight adds the decoded commitments, which are twice their size on disk.
func weight(block *chain.Block) int64 {
	return Entry{Header: block.Header, Whole: true}.DataSize() + 2*int64(block.Header.Shape().CommitmentsSize())
}

func (c *blockCache) get(commitment savid.Commitment) (*chain.Block, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.blocks.Get(commitment)
}

func (c *blockCache) add(block *chain.Block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.blocks.Remove(block.Header.Commitment)
	c.blocks.Add(block.Header.Commitment, block)
	for c.bytes += weight(block); c.bytes > cachedBlockBytes && c.blocks.Len() > leastCachedBlocks; {
		c.blocks.RemoveOldest()
	}
}
