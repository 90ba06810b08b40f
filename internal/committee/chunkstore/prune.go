package chunkstore

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/store"
)

const (
	// pruneBatch is how many chunks Prune removes before it lets new ones be stored.
	pruneBatch = 256
	// Compaction is costly, so Prune waits until it has deleted a reclaimShare-th of
	// what is still in use.
	reclaimShare = 16
)

var errEnough = errors.New("enough")

// Prune removes the chunks that have expired by now, and returns their number.
// Only one call may run at a time.
func (s *Store) Prune(ctx context.Context, now time.Time) (pruned int, err error) {
	for count := pruneBatch; count == pruneBatch && ctx.Err() == nil; pruned += count {
		if count, err = s.pruneSome(now); err != nil {
			return pruned + count, err
		}
	}
	if _, used := s.Usage(); s.unreclaimed > used/reclaimShare {
		s.unreclaimed = 0
		err = s.home.Reclaim(ctx, "/", "0") // all keys, since '0' follows '/'
	}
	return pruned, err
}

func (s *Store) pruneSome(now time.Time) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	var expired []record
	scanErr := s.home.Scan(expiryPrefix, func(key string, value []byte) error {
		var r record
		if err := decode(key, value, &r); err != nil {
			return err
		}
		if r.Expiry > now.Unix() || len(expired) == pruneBatch {
			return errEnough
		}
		expired = append(expired, r)
		return nil
	})
	for i, r := range expired {
		if err := s.remove(r); err != nil {
			return i, err
		}
	}
	if errors.Is(scanErr, store.ErrDamaged) {
		s.complained.Do(func() { s.log.Error("a chunk cannot be pruned, and stays within the quota", "reason", scanErr) })
		scanErr = nil
	} else if errors.Is(scanErr, errEnough) {
		scanErr = nil
	}
	return len(expired), scanErr
}

func (s *Store) remove(r record) error {
	var batch store.Batch
	batch.Delete(r.expiryKey())
	batch.Delete(r.dispersersKey())
	// A damaged record may have been replaced by one with other pieces.
	var current record
	err := s.load(recordKey(r.Commitment), &current)
	if err != nil && !errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrDamaged) {
		return err
	} else if err != nil || current.Number == r.Number {
		batch.Delete(recordKey(r.Commitment))
	}
	for _, part := range parts {
		for piece := range r.pieces(part) {
			batch.Delete(pieceKey(r.Number, part, piece))
		}
	}
	sums, freed := *s.totals.Load(), charge(r.shape())
	s.unreclaimed += freed
	return s.apply(&batch, totals{sums.Chunks - 1, sums.Bytes - freed, sums.NextNumber})
}
