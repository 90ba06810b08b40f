package ledgerdb

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/colonnade-da/colonnade/internal/statetree"
)

// Cache holds the tiles that were used last, of any number of ledgers, up to a
// size in memory. It is safe for concurrent use.
type Cache struct {
	mu    sync.Mutex
	tiles *simplelru.LRU[cacheKey, *statetree.Tile]
	room  int
}

type cacheKey struct {
	ledger *Ledger
	id     statetree.TileID
}

// entryWeight is what the cache itself spends on a tile.
const entryWeight = 128

// NewCache returns a cache of so many bytes.
func NewCache(size int) *Cache {
	c := &Cache{room: size}
	// This fails only for a count below 1.
	c.tiles, _ = simplelru.NewLRU(math.MaxInt, func(_ cacheKey, tile *statetree.Tile) { c.room += tile.Weight() + entryWeight })
	return c
}

func (c *Cache) get(l *Ledger, id statetree.TileID) *statetree.Tile {
	c.mu.Lock()
	defer c.mu.Unlock()
	tile, _ := c.tiles.Get(cacheKey{l, id})
	return tile
}

func (c *Cache) add(l *Ledger, tile *statetree.Tile) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if key := (cacheKey{l, tile.ID()}); !c.tiles.Contains(key) {
		c.tiles.Add(key, tile)
		c.room -= tile.Weight() + entryWeight
	}
	for c.room < 0 {
		c.tiles.RemoveOldest()
	}
}

func (c *Cache) remove(l *Ledger, id statetree.TileID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tiles.Remove(cacheKey{l, id})
}
