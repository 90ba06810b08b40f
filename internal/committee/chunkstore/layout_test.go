package chunkstore

import (
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
	"github.com/colonnade-da/colonnade/store"
)

// The fixture has a key and its value in hex on each line. It is a home with one chunk
// that three dispersers have sent, and whose wall clock has stepped forward by an hour.
func TestVersion1Keys(t *testing.T) {
	text, err := os.ReadFile("testdata/v1/keys.txt")
	check(t, err)
	var batch store.Batch
	for line := range strings.Lines(string(text)) {
		key, encoded, _ := strings.Cut(strings.TrimSpace(line), " ")
		value, err := hex.DecodeString(encoded)
		check(t, err)
		batch.Put(key, value)
	}
	empty := open(t, t.TempDir(), 1<<20)
	check(t, empty.home.Commit(&batch))
	const proven, expiry = 1_700_000_000, 4_102_444_800
	s, err := OpenWithClock(empty.home, 1<<20, empty.log, func() time.Time { return time.Unix(expiry, 0) })
	check(t, err)

	held := chunk{
		committee.Record{Commitment: savid.Commitment{1}, Shape: savid.Shape{Columns: 1, Size: 10}, Expiry: expiry, Disperser: committee.Address{1}},
		[2][]byte{{0: 0xc0, 47: 0}, make([]byte, savid.EntrySize)},
	}
	check(t, held.readBack(s))
	if dispersers, err := s.Dispersers(held.Commitment); err != nil || !slices.Equal(dispersers, []committee.Address{{2}, {3}, {1}}) {
		t.Errorf("the dispersers are %v, with the error %v", dispersers, err)
	}
	if c := s.clock.proven; c.Lead != int64(time.Hour) || c.Until != expiry {
		t.Errorf("the clock is %+v", c)
	}
	if now := s.ProvenTime().Unix(); now < proven || now >= expiry {
		t.Errorf("the proven time is %d", now)
	}
}
