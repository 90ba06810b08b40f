package chunkstore

import (
	"errors"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/store"
)

const (
	// If the wall clock says that the member was off for at most briefStop, the member
	// believes it. That covers a restart, and the running time that a crash left unsaved.
	briefStop    = time.Minute
	saveInterval = briefStop / 3
	// The member ignores a lead of up to jitter.
	jitter = time.Second
)

// provenTime is a time that has surely come, because it moves on only while the member
// runs. The lead is how far the wall clock is ahead of it.
//
// A lead arises when the wall clock steps forward, and also when the member is off. The
// member cannot tell which has happened. So it first keeps every promise that it had
// made by then, going by the proven time. Only then does it add the lead to that time.
type provenTime struct {
	Now   int64 // in Unix nanoseconds
	Lead  int64 // that the member has yet to add to Now
	Until int64 // when the last of those promises ends, in Unix seconds
}

var _ interface{ ProvenTime() time.Time } = (*Store)(nil) // what a committee.Member looks for

// clock keeps a provenTime going.
type clock struct {
	wall func() time.Time

	mu     sync.Mutex
	proven provenTime
	read   time.Time // when proven was right, on the steady clock
	saved  time.Time
}

// advance brings the proven time up to date, and returns the lead, which may be
// negative. The caller must hold mu.
func (c *clock) advance() time.Duration {
	now := time.Now()
	c.proven.Now, c.read = c.proven.Now+int64(now.Sub(c.read)), now
	return c.wall().Sub(time.Unix(0, c.proven.Now))
}

func (s *Store) loadClock() error {
	c := &s.clock
	err := s.load(clockKey, &c.proven)
	if c.read = time.Now(); errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrDamaged) {
		c.proven, err = provenTime{Now: c.wall().UnixNano()}, nil
	}
	if pause := c.advance() - time.Duration(c.proven.Lead); pause > 0 && pause <= briefStop {
		c.proven.Now += int64(pause)
	}
	return err
}

// ProvenTime returns a time that has surely come. If the caller prunes by it, no step of
// the wall clock ends a promise early. A [committee.Member] finds this method by its
// name, and serves by it.
func (s *Store) ProvenTime() time.Time {
	c := &s.clock
	c.mu.Lock()
	defer c.mu.Unlock()
	lead := c.advance()
	return time.Unix(0, c.proven.Now).Add(min(lead, 0))
}

// notePromise returns the clock's record, to be stored along with a new promise. The
// promise's expiry fits the wall clock, so the disperser's clock agrees with ours. If the
// proven time is ahead of both, it was wrong, and notePromise sets it back.
func (s *Store) notePromise() []byte {
	c := &s.clock
	c.mu.Lock()
	defer c.mu.Unlock()
	lead := c.advance()
	c.proven.Now += int64(min(lead, 0))
	return encode(c.proven)
}

// WatchClock must be called every few seconds, one call at a time. It returns how far
// the wall clock is ahead of [Store.ProvenTime].
func (s *Store) WatchClock() (lead time.Duration, err error) {
	s.writing.Lock() // so that no promise is made while the last one is sought
	defer s.writing.Unlock()
	c := &s.clock
	c.mu.Lock()
	defer c.mu.Unlock()
	lead = max(c.advance(), 0)
	p := &c.proven
	if p.Lead = min(p.Lead, int64(lead)); p.Lead <= int64(jitter) && lead > jitter {
		if p.Until, err = s.lastExpiry(); err != nil {
			return lead, err
		}
		p.Lead = int64(lead)
	}
	if p.Lead > 0 && time.Unix(0, p.Now).Unix() >= p.Until {
		lead -= time.Duration(p.Lead)
		*p = provenTime{Now: p.Now + p.Lead}
	}
	if time.Since(c.saved) < saveInterval {
		return lead, nil
	}
	return lead, s.saveClock()
}

// SaveClock is for a member that stops, so that all of its running time counts.
func (s *Store) SaveClock() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.clock.mu.Lock()
	defer s.clock.mu.Unlock()
	s.clock.advance()
	return s.saveClock()
}

// saveClock's caller must hold both mutexes. It ignores a full disk, since an old
// record only makes chunks stay longer.
func (s *Store) saveClock() error {
	if chunks, _ := s.Usage(); chunks == 0 {
		return nil
	}
	var batch store.Batch
	batch.Put(clockKey, encode(s.clock.proven))
	s.clock.saved = time.Now()
	if err := s.home.Apply(&batch); !errors.Is(err, store.ErrFull) {
		return err
	}
	return nil
}

func (s *Store) lastExpiry() (last int64, err error) {
	err = s.home.Scan(expiryPrefix, func(key string, value []byte) error {
		var r record
		err := decode(key, value, &r)
		if err == nil {
			last = max(last, r.Expiry)
		}
		return err
	})
	if errors.Is(err, store.ErrDamaged) { // such a chunk is never pruned
		err = nil
	}
	return last, err
}
