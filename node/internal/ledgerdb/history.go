package ledgerdb

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/store"
)

const (
	// A state that was read is kept for at least readLease, which is longer than
	// a peer takes from one page to the next.
	readLease = 2 * time.Minute
	// longestHold keeps readers from putting off pruning for ever.
	longestHold = time.Hour
	// deletesPerBatch bounds the memory for pruning one large block.
	deletesPerBatch = 1 << 14
)

// readers remembers the lowest height that was read lately.
type readers struct {
	lowest      [2]uint64 // in this period of readLease and the one before; 0 for none
	periodBegan time.Time
	holdBegan   time.Time // since when they have kept a state that is due to go
}

func (r *readers) age() {
	if elapsed := time.Since(r.periodBegan); elapsed >= 2*readLease {
		r.lowest, r.periodBegan = [2]uint64{}, time.Now()
	} else if elapsed >= readLease {
		r.lowest, r.periodBegan = [2]uint64{0, r.lowest[0]}, time.Now()
	}
}

func (r *readers) note(height uint64) {
	r.age()
	r.lowest[0] = min(cmp.Or(r.lowest[0], height), height)
}

// hold reports whether the state at a height must stay for now, because it or an
// earlier one was read lately.
func (r *readers) hold(height uint64) bool {
	r.age()
	if !slices.ContainsFunc(r.lowest[:], func(read uint64) bool { return read != 0 && read <= height }) {
		return false
	}
	r.holdBegan = cmp.Or(r.holdBegan, time.Now())
	return time.Since(r.holdBegan) < longestHold
}

// Tidy deletes the states before the block at floor, except those that somebody is
// reading. In a home of version 1, it also converts the earlier states back to floor.
// It checks each of those against the root that rootBefore gives.
func (l *Ledger) Tidy(ctx context.Context, floor uint64, rootBefore func(height uint64) (ledger.Hash, error)) error {
	for ctx.Err() == nil {
		if more, err := l.tidyOne(max(floor, 1), rootBefore); err != nil || !more {
			return err
		}
	}
	return ctx.Err()
}

func (l *Ledger) tidyOne(floor uint64, rootBefore func(uint64) (ledger.Hash, error)) (more bool, err error) {
	l.tidying.Lock()
	defer l.tidying.Unlock()
	oldest, newest := l.span()
	switch {
	case oldest.Height < min(floor, newest.Height):
		return l.prune(oldest)
	case oldest.Converted && !l.rewindEnded && oldest.Height > floor:
		err := l.rewind(oldest, rootBefore)
		l.rewindEnded = err != nil
		return true, err
	case oldest.Converted && !l.rewindEnded:
		l.rewindEnded = true
		undo := l.below("undo")
		return false, l.disk.DeleteRange(undo[0], undo[1])
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.readers.holdBegan = time.Time{}
	return false, nil
}

// prune deletes the oldest state, unless it is being read. If a record that it needs
// is damaged, it goes on, and some tiles stay on disk.
func (l *Ledger) prune(oldest state) (pruned bool, err error) {
	next, err := l.readState(oldest.Height + 1)
	if isDamage(err) {
		next = state{Height: oldest.Height + 1, Retired: oldest.Retired}
	} else if err != nil {
		return false, err
	}
	l.mu.Lock()
	held := l.readers.hold(oldest.Height)
	if !held {
		l.oldest = next
	}
	l.mu.Unlock()
	if held {
		return false, nil
	}
	if err = l.deleteState(oldest.Height); err != nil {
		l.setOldest(oldest) // to try again
	}
	return true, err
}

// deleteState deletes the state's own record last, so that after a crash the
// work is done again.
func (l *Ledger) deleteState(height uint64) error {
	retired, err := l.readRetired(height)
	if err != nil && !isDamage(err) {
		return err
	}
	var b store.Batch
	for i, id := range retired {
		if b.Delete(l.tileKey(id)); (i+1)%deletesPerBatch == 0 {
			if err := l.disk.Apply(&b); err != nil {
				return err
			}
			b = store.Batch{}
		}
	}
	b.Delete(l.key(retiredKind, height))
	b.Delete(l.key(stateKind, height))
	return l.disk.Apply(&b)
}

func (l *Ledger) setOldest(s state) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.oldest = s
}
