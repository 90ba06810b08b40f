package chaindb

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/node/internal/chaindb/stored"
	"github.com/colonnade-da/colonnade/node/internal/heights"
)

// Entry is what a node knows of one block.
type Entry struct {
	Header      chain.Header
	Received    time.Time
	Available   time.Time // zero until the data has been checked
	Unavailable bool      // its deadline passed first
	Samples     []int
	Downloaded  int64
	Sources     [3]int // chunks by [das.Source]

	// What is on disk; only a Batch changes these.
	Held         []int // chunks, ascending
	Whole        bool
	CustodyBytes int64
}

// Holds reports whether a chunk is stored on its own.
func (e Entry) Holds(index int) bool {
	_, found := slices.BinarySearch(e.Held, index)
	return found
}

// HasData reports whether the commitments and any chunks are stored.
func (e Entry) HasData() bool { return e.Whole || len(e.Held) > 0 }

// size returns what the entry and its data take on disk.
func (e Entry) size() int64 {
	const entrySize = chain.HeaderSize + 96
	return entrySize + e.DataSize()
}

func nanoseconds(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixNano()
}

func moment(nanoseconds int64) time.Time {
	if nanoseconds == 0 {
		return time.Time{}
	}
	return time.Unix(0, nanoseconds)
}

func marshal(message proto.Message) []byte {
	data, _ := proto.Marshal(message) // only a string that is not UTF-8 could fail, and there are none
	return data
}

// PutEntry stores a new entry. To change one, use [DB.Update], which locks it.
func (b *Batch) PutEntry(e Entry) {
	b.grows += e.size()
	b.inner.Put(b.db.key("entry", e.Header.Height), marshal(&stored.Entry{
		Header: e.Header.Bytes(), Received: nanoseconds(e.Received), Available: nanoseconds(e.Available), Unavailable: e.Unavailable,
		Samples: convert.Ints[uint32](e.Samples), Downloaded: e.Downloaded, Sources: convert.Ints[uint32](e.Sources[:]),
		Held: convert.Ints[uint32](e.Held), Whole: e.Whole, CustodyBytes: e.CustodyBytes,
	}))
}

func parseEntry(data []byte) (Entry, error) {
	var s stored.Entry
	if err := proto.Unmarshal(data, &s); err != nil {
		return Entry{}, err
	}
	header, err := chain.ParseHeader(s.Header)
	e := Entry{
		Header: header, Received: moment(s.Received), Available: moment(s.Available), Unavailable: s.Unavailable,
		Samples: convert.Ints[int](s.Samples), Downloaded: s.Downloaded,
		Held: convert.Ints[int](s.Held), Whole: s.Whole, CustodyBytes: s.CustodyBytes,
	}
	copy(e.Sources[:], convert.Ints[int](s.Sources))
	return e, err
}

// Entry returns the entry at a height, or [store.ErrNotFound].
func (db *DB) Entry(height uint64) (Entry, error) {
	data, err := db.getVital(db.key("entry", height))
	if err != nil {
		return Entry{}, err
	}
	return parseEntry(data)
}

// Load visits every entry in ascending order. Call it once, before any write.
func (db *DB) Load(visit func(Entry)) error {
	return db.home.Scan(db.prefix+"entry", func(key string, data []byte) error {
		e, err := parseEntry(data)
		if err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
		db.custody.Add(e.CustodyBytes)
		db.size.Add(e.size())
		visit(e)
		return nil
	})
}

// CustodyBytes returns how much the chain's chunks in custody take.
func (db *DB) CustodyBytes() int64 { return db.custody.Load() }

// Update changes an entry, and stores it together with whatever else change puts in
// the batch.
func (db *DB) Update(height uint64, change func(*Entry, *Batch) error) (Entry, error) {
	return db.change(height, func(e *Entry, b *Batch) error {
		err := change(e, b)
		b.PutEntry(*e)
		return err
	})
}

// Remove deletes all that is stored of a block, together with the rest of a batch.
func (db *DB) Remove(height uint64, rest func(*Batch) error) error {
	_, err := db.change(height, func(e *Entry, b *Batch) error {
		b.DropData(e)
		b.dropKeyed(height)
		b.inner.Delete(db.key("entry", height))
		return rest(b)
	})
	return err
}

func (db *DB) change(height uint64, change func(*Entry, *Batch) error) (Entry, error) {
	lock := &db.entryLocks[height%uint64(len(db.entryLocks))]
	lock.Lock()
	defer lock.Unlock()
	e, err := db.Entry(height)
	if err != nil {
		return e, err
	}
	before := e.CustodyBytes
	if err = db.Write(func(b *Batch) error { b.grows = -e.size(); return change(&e, b) }); err == nil {
		db.custody.Add(e.CustodyBytes - before)
	}
	return e, err
}

// Progress is how far a node has come on a chain.
type Progress struct {
	Anchor   uint64 // 0 until there is one
	Floor    uint64 // heights below it are pruned or before the anchor
	Accepted heights.Set
	Signed   uint64 // the last height that this home signed

	// The stored ledger is the state before this block; 0 if there is none.
	LedgerBefore uint64
	LedgerRoot   chain.Hash
}

// Next returns the lowest height still to be accepted, or 0 without an anchor.
func (p Progress) Next() uint64 {
	if p.Anchor == 0 {
		return 0
	}
	return p.Accepted.FirstMissing(p.Anchor)
}

// Progress returns the chain's progress, which is zero in a new home.
func (db *DB) Progress() (Progress, error) {
	var s stored.Progress
	if _, err := db.read("progress", &s); err != nil {
		return Progress{}, err
	}
	p := Progress{Anchor: s.Anchor, Floor: s.Floor, Accepted: parseSet(s.Accepted), Signed: s.Signed, LedgerBefore: s.LedgerBefore}
	copy(p.LedgerRoot[:], s.LedgerRoot)
	return p, nil
}

// PutProgress sets the chain's progress.
func (b *Batch) PutProgress(p Progress) {
	b.inner.Put(b.db.prefix+"progress", marshal(&stored.Progress{
		Anchor: p.Anchor, Floor: p.Floor, Accepted: formatSet(p.Accepted), Signed: p.Signed, LedgerBefore: p.LedgerBefore, LedgerRoot: p.LedgerRoot[:],
	}))
}
