// Package chunkstore keeps a committee member's chunks in its home, within a
// quota and until they expire. Start at [Open]; a [Store] is a [committee.Storage].
package chunkstore

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
	"github.com/colonnade-da/colonnade/store"
)

// Store is safe for concurrent use.
type Store struct {
	home  *store.Home
	quota int64
	log   *slog.Logger
	clock clock

	// writing is held across all the batches of one chunk's arrival or removal.
	writing sync.Mutex
	totals  atomic.Pointer[totals]
	// unreclaimed is what Prune has deleted since it last compacted.
	unreclaimed int64
	complained  sync.Once // of damage that Prune meets every time
}

// Open returns the store in a home, which stays the caller's to close.
func Open(home *store.Home, quota int64, log *slog.Logger) (*Store, error) {
	return OpenWithClock(home, quota, log, time.Now)
}

// OpenWithClock is [Open] with another wall clock.
func OpenWithClock(home *store.Home, quota int64, log *slog.Logger, wall func() time.Time) (*Store, error) {
	s, sums := &Store{home: home, quota: quota, log: log, clock: clock{wall: wall}}, new(totals)
	if err := s.load(totalsKey, sums); err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	s.totals.Store(sums)
	return s, s.loadClock()
}

// Usage returns the number of chunks, and the bytes that count against the quota.
func (s *Store) Usage() (chunks, bytes int64) {
	sums := s.totals.Load()
	return sums.Chunks, sums.Bytes
}

// CheckRoom implements [committee.Storage].
func (s *Store) CheckRoom(r committee.Record) error {
	if err := s.load(recordKey(r.Commitment), new(record)); err == nil {
		return nil
	}
	return s.checkQuota(r.Shape)
}

func (s *Store) checkQuota(shape savid.Shape) error {
	if _, used := s.Usage(); used+charge(shape) > s.quota {
		return fmt.Errorf("%w: a chunk of %s would exceed its quota of %s", committee.ErrNoRoom, units.Size(charge(shape)).Rounded(), units.Size(s.quota))
	}
	return nil
}

// Put implements [committee.Storage]. It writes a chunk that it holds again,
// which repairs any damage.
func (s *Store) Put(r committee.Record, commitments, entries []byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.put(r, commitments, entries)
	if errors.Is(err, store.ErrFull) {
		s.log.Info("cannot store", "reason", err)
		return fmt.Errorf("%w: its disk is full", committee.ErrNoRoom)
	}
	return err
}

func (s *Store) put(r committee.Record, commitments, entries []byte) error {
	var held record
	err := s.load(recordKey(r.Commitment), &held)
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrDamaged) {
		held, err = s.reserve(r)
	}
	if err != nil {
		return err
	}
	if err := s.putPieces(held.Number, commitments, entries); err != nil {
		return err
	}
	var batch store.Batch
	if r.Expiry > held.Expiry {
		batch.Delete(held.expiryKey())
		held.Expiry = r.Expiry
	}
	if err := s.addDisperser(&batch, held, r.Disperser); err != nil {
		return err
	}
	held.putInto(&batch)
	batch.Put(clockKey, s.notePromise())
	return s.home.Commit(&batch)
}

// putPieces writes a few pieces at a time, so that the database never has a whole
// chunk in memory, and syncs them, so that a failed write is the last one.
func (s *Store) putPieces(number uint64, contents ...[]byte) error {
	var batch store.Batch
	pending := 0
	for i, content := range contents {
		for at := 0; at < len(content); at += pieceSize {
			if pending++; pending > piecesPerSync {
				if err := s.home.Commit(&batch); err != nil {
					return err
				}
				batch, pending = store.Batch{}, 1
			}
			batch.Put(pieceKey(number, parts[i], at/pieceSize), content[at:min(at+pieceSize, len(content))])
		}
	}
	return s.home.Commit(&batch)
}

// reserve makes a record that has already expired. If the pieces never all
// arrive, it is not served, and the next pruning removes what there is.
func (s *Store) reserve(r committee.Record) (record, error) {
	if err := s.checkQuota(r.Shape); err != nil {
		return record{}, err
	}
	sums := *s.totals.Load()
	reserved := record{
		Commitment: r.Commitment, Mode: r.Shape.Mode, Columns: uint32(r.Shape.Columns), Size: r.Shape.Size,
		Disperser: r.Disperser, Number: sums.NextNumber,
	}
	var batch store.Batch
	reserved.putInto(&batch)
	return reserved, s.apply(&batch, totals{sums.Chunks + 1, sums.Bytes + charge(r.Shape), sums.NextNumber + 1})
}

func (s *Store) apply(batch *store.Batch, sums totals) error {
	batch.Put(totalsKey, encode(sums))
	err := s.home.Apply(batch)
	if err == nil {
		s.totals.Store(&sums)
	}
	return err
}

// Open implements [committee.Storage].
func (s *Store) Open(commitment savid.Commitment, part committee.Part) (committee.Record, io.Reader, error) {
	var held record
	if err := s.load(recordKey(commitment), &held); err != nil {
		return committee.Record{}, nil, s.explain(commitment, err)
	}
	described := committee.Record{Commitment: commitment, Shape: held.shape(), Expiry: held.Expiry, Disperser: held.Disperser}
	return described, &pieceReader{store: s, record: held, part: part}, nil
}

// explain turns the failure of a read into what the reader may hear.
func (s *Store) explain(commitment savid.Commitment, err error) error {
	switch {
	case errors.Is(err, store.ErrNotFound):
		return committee.ErrNotHeld
	case errors.Is(err, store.ErrDamaged):
		s.log.Info("a chunk is damaged on disk and is not served", "commitment", commitment, "reason", err)
		return fmt.Errorf("%w: the chunk is damaged on its disk", committee.ErrNotHeld)
	}
	return err
}

// pieceReader has one piece in memory, and releases none that fails its checksum.
type pieceReader struct {
	store  *Store
	record record
	part   committee.Part
	next   int
	unread []byte
}

func (r *pieceReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		if r.next == r.record.pieces(r.part) {
			return 0, io.EOF
		}
		piece, err := r.store.home.Get(pieceKey(r.record.Number, r.part, r.next))
		if err != nil {
			return 0, r.store.explain(r.record.Commitment, err)
		}
		r.unread = piece
		r.next++
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
