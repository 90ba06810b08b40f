package chaindb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/store"
)

// Keyed says where a producer put the blobs that came with an idempotency key.
type Keyed struct {
	Key     chain.Hash // of the client's key
	Content chain.Hash // of the namespaces and blobs
	Height  uint64
	Record  uint32 // of the first blob
}

func (db *DB) keyedKey(key []byte) string { return fmt.Sprintf("%skeyed/1/%x", db.prefix, key) }

// Keyed returns what was submitted with a key, or [store.ErrNotFound]. A key is
// kept as long as its block.
func (db *DB) Keyed(key chain.Hash) (found Keyed, err error) {
	data, err := db.get(db.keyedKey(key[:]))
	if err != nil {
		return found, err
	}
	if _, err := binary.Decode(data, binary.BigEndian, &found); err != nil {
		return found, fmt.Errorf("an idempotency key is %w", store.ErrDamaged)
	}
	return found, nil
}

// PutKeyed stores all the keys of the block at a height.
func (b *Batch) PutKeyed(height uint64, all []Keyed) {
	var keys []byte
	for _, keyed := range all {
		data, _ := binary.Append(nil, binary.BigEndian, keyed) // every field has a fixed size
		b.inner.Put(b.db.keyedKey(keyed.Key[:]), data)
		keys = append(keys, keyed.Key[:]...)
	}
	if len(keys) > 0 {
		b.inner.Put(b.db.key("keys", height), keys)
	}
}

func (b *Batch) dropKeyed(height uint64) {
	// If the list is damaged its keys stay, which is better than a block that cannot be pruned.
	keys, err := b.db.get(b.db.key("keys", height))
	for key := range slices.Chunk(keys, len(chain.Hash{})) {
		b.inner.Delete(b.db.keyedKey(key))
	}
	if !errors.Is(err, store.ErrNotFound) {
		b.inner.Delete(b.db.key("keys", height))
	}
}
