package ledgerdb

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/colonnade-da/colonnade/internal/statetree"
	"github.com/colonnade-da/colonnade/store"
)

// The keys of a ledger, below its chain's prefix. The 2 is the layout's version;
// version1.go reads the one before.
const (
	layout      = "ledger2"
	tileKind    = layout + "/tile"    // /ID
	stateKind   = layout + "/state"   // /HEIGHT: the state before that block
	retiredKind = layout + "/retired" // /HEIGHT: the tiles that no later state has
	copyKind    = layout + "/copy"    // how far a copy has come
)

func (l *Ledger) key(kind string, number uint64) string {
	return fmt.Sprintf("%s%s/%016x", l.prefix, kind, number)
}

func (l *Ledger) tileKey(id statetree.TileID) string { return l.key(tileKind, uint64(id)) }

// below returns the range of all keys of a kind.
func (l *Ledger) below(kind string) [2]string {
	return [2]string{l.prefix + kind + "/", l.prefix + kind + string('/'+1)}
}

// state is the ledger before one block. It is stored field by field, big-endian.
type state struct {
	Height uint64
	Root   statetree.Ref
	// Tiles below FirstID, and states below the height Origin, belong to a ledger that a
	// copy has replaced.
	FirstID statetree.TileID
	Origin  uint64
	NextID  statetree.TileID
	// These are running totals of bytes. Written counts all records so far, and Retired
	// those that only earlier states need.
	Written, Retired int64
	// Converted says that the state before this one can be made from an undo record of
	// version 1.
	Converted bool
}

// recordOverhead is what a record's key, checksum and framing take on disk.
const recordOverhead = 24

var stateCost = int64(binary.Size(state{}) + recordOverhead)

func marshal(record any) []byte {
	data, _ := binary.Append(nil, binary.BigEndian, record) // fails only for a type of no fixed size
	return data
}

func unmarshal(key string, data []byte, record any) error {
	if _, err := binary.Decode(data, binary.BigEndian, record); err != nil {
		return fmt.Errorf("%s is %w", key, store.ErrDamaged)
	}
	return nil
}

func (l *Ledger) read(key string, record any) error {
	data, err := l.disk.Get(key)
	if err != nil {
		return err
	}
	return unmarshal(key, data, record)
}

func (l *Ledger) readState(height uint64) (s state, err error) {
	err = l.read(l.key(stateKind, height), &s)
	return s, err
}

func (l *Ledger) putState(b *store.Batch, s state) { b.Put(l.key(stateKind, s.Height), marshal(s)) }

// firstState returns the lowest state from a height on.
func (l *Ledger) firstState(from uint64) (s state, err error) {
	err = l.disk.Range(l.key(stateKind, from), l.key(stateKind, math.MaxUint64), 1, func(key string, data []byte) error {
		return unmarshal(key, data, &s)
	})
	return s, err
}

// putRetired lists ids in ascending order, each as a varint of its distance from
// the one before.
func (l *Ledger) putRetired(b *store.Batch, height uint64, ids []statetree.TileID) {
	if len(ids) == 0 {
		return
	}
	slices.Sort(ids)
	var list []byte
	var last statetree.TileID
	for _, id := range ids {
		list, last = binary.AppendUvarint(list, uint64(id-last)), id
	}
	b.Put(l.key(retiredKind, height), list)
}

func (l *Ledger) readRetired(height uint64) (ids []statetree.TileID, err error) {
	list, err := l.disk.Get(l.key(retiredKind, height))
	var last statetree.TileID
	for distance, length := binary.Uvarint(list); length > 0; distance, length = binary.Uvarint(list) {
		last += statetree.TileID(distance)
		ids, list = append(ids, last), list[length:]
	}
	return ids, err
}
