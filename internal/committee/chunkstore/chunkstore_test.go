package chunkstore

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
	"github.com/colonnade-da/colonnade/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string, quota int64) *Store {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	home, err := store.Open(dir, store.Owner{Role: "test"}, log)
	check(t, err)
	t.Cleanup(func() { check(t, home.Close()) })
	s, err := Open(home, quota, log)
	check(t, err)
	return s
}

// A chunk has the right lengths; the store does not look at the rest.
type chunk struct {
	committee.Record
	content [2][]byte
}

func newChunk(name uint16, size, expiry int64) chunk {
	c := chunk{Record: committee.Record{
		Commitment: savid.Commitment{byte(name), byte(name >> 8)}, Shape: savid.Shape{Columns: 1, Size: size}, Expiry: expiry, Disperser: committee.Address{1},
	}}
	random := rand.NewChaCha8(c.Commitment)
	for i, size := range []int{c.Shape.CommitmentsSize(), c.Shape.ChunkSize()} {
		c.content[i] = make([]byte, size)
		_, _ = random.Read(c.content[i])
	}
	return c
}

func (c chunk) put(s *Store) error { return s.Put(c.Record, c.content[0], c.content[1]) }

// readBack fails unless the store holds exactly this.
func (c chunk) readBack(s *Store) error {
	for i, part := range parts {
		record, content, err := s.Open(c.Commitment, part)
		if err != nil {
			return err
		}
		if got, err := io.ReadAll(content); !bytes.HasPrefix(c.content[i], got) {
			return errors.New("it returned other bytes")
		} else if err != nil {
			return err
		} else if record != c.Record || len(got) != len(c.content[i]) {
			return errors.New("the record or the length differs")
		}
	}
	return nil
}

func prune(t *testing.T, s *Store, now int64, want int) {
	t.Helper()
	if pruned, err := s.Prune(t.Context(), time.Unix(now, 0)); pruned != want || err != nil {
		t.Fatalf("at %d, pruned %d chunks with the error %v, want %d", now, pruned, err, want)
	}
}

func wantEmpty(t *testing.T, s *Store) {
	t.Helper()
	check(t, s.home.Scan("/", func(key string, _ []byte) error {
		if key != totalsKey && key != clockKey {
			t.Errorf("%s is left", key)
		}
		return nil
	}))
	if chunks, used := s.Usage(); chunks != 0 || used != 0 {
		t.Errorf("%d chunks and %d bytes are still counted", chunks, used)
	}
}

func TestLatestExpiryAndAllDispersersStay(t *testing.T) {
	dir := t.TempDir()
	s, c := open(t, dir, 1<<30), newChunk(1, 3*pieceSize, 200)
	check(t, c.put(s))
	for _, expiry := range []int64{300, 100} {
		again := c
		again.Expiry, again.Disperser = expiry, committee.Address{2}
		check(t, again.put(s))
	}
	check(t, s.home.Close())
	s, c.Expiry = open(t, dir, 1<<30), 300
	if chunks, used := s.Usage(); chunks != 1 || used != charge(c.Shape) {
		t.Errorf("%d chunks and %d bytes are counted", chunks, used)
	}
	if all, err := s.Dispersers(c.Commitment); !slices.Equal(all, []committee.Address{{2}, {1}}) {
		t.Errorf("the dispersers are %v, with the error %v", all, err)
	}
	prune(t, s, 299, 0)
	check(t, c.readBack(s))
	prune(t, s, 300, 1)
	if err := c.readBack(s); !errors.Is(err, committee.ErrNotHeld) {
		t.Errorf("a pruned chunk gave %v", err)
	}
	wantEmpty(t, s)
}

func TestQuota(t *testing.T) {
	first, second, third := newChunk(1, 1000, 100), newChunk(2, 1000, 200), newChunk(3, 1000, 200)
	s := open(t, t.TempDir(), 2*charge(first.Shape))
	check(t, errors.Join(first.put(s), second.put(s), s.CheckRoom(second.Record), second.put(s)))
	for _, err := range []error{s.CheckRoom(third.Record), third.put(s)} {
		if !errors.Is(err, committee.ErrNoRoom) {
			t.Errorf("a chunk over the quota gave %v", err)
		}
	}
	prune(t, s, 100, 1)
	check(t, errors.Join(third.put(s), third.readBack(s), second.readBack(s)))
}

func TestPruningFreesTheDisk(t *testing.T) {
	const size, count = 4 << 20, 16
	s, kept := open(t, t.TempDir(), 1<<30), newChunk(0, 1000, 200)
	for name := range uint16(count) {
		check(t, newChunk(1+name, size, 100).put(s))
	}
	check(t, kept.put(s))
	if used := s.home.DiskUsage(); used < size*count {
		t.Fatalf("only %d bytes are on disk", used)
	}
	prune(t, s, 100, count)
	// The database unlinks files in the background, and keeps a few logs for reuse.
	for giveUp := time.Now().Add(time.Minute); s.home.DiskUsage() > size*count/3; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatalf("%d bytes are still on disk", s.home.DiskUsage())
		}
	}
	check(t, kept.readBack(s))
}

func TestUnfinishedChunksArePruned(t *testing.T) {
	s := open(t, t.TempDir(), 1<<30)
	for name := range uint16(pruneBatch + 1) {
		reserved, err := s.reserve(newChunk(name, 1000, 100).Record)
		check(t, err)
		var batch store.Batch
		batch.Put(pieceKey(reserved.Number, committee.PartCommitments, 0), []byte("and then the power failed"))
		check(t, s.home.Apply(&batch))
	}
	finished := newChunk(7, 1000, 100)
	check(t, finished.put(s))
	prune(t, s, 1, pruneBatch)
	check(t, finished.readBack(s))
	prune(t, s, 100, 1)
	wantEmpty(t, s)
}

func TestDamagedRecordIsReplaced(t *testing.T) {
	s, c := open(t, t.TempDir(), 1<<30), newChunk(1, 1000, 100)
	check(t, c.put(s))
	var batch store.Batch
	batch.Put(recordKey(c.Commitment), []byte("garbage"))
	check(t, s.home.Apply(&batch))
	if err := c.readBack(s); !errors.Is(err, committee.ErrNotHeld) {
		t.Errorf("a damaged record gave %v", err)
	}
	c.Expiry = 200
	check(t, c.put(s))
	prune(t, s, 100, 1) // the pieces of the damaged one
	check(t, c.readBack(s))
	prune(t, s, 200, 1)
	wantEmpty(t, s)
}

func TestPruningGoesOnPastADamagedExpiry(t *testing.T) {
	s := open(t, t.TempDir(), 1<<30)
	for name := range uint16(3) {
		check(t, newChunk(name, 1000, 100).put(s))
	}
	var batch store.Batch
	batch.Put(record{Expiry: 100}.expiryKey(), []byte("garbage"))
	check(t, s.home.Apply(&batch))
	prune(t, s, 100, 2)
}

func FuzzRecord(f *testing.F) {
	f.Add(encode(record{Columns: 3, Size: 1000, Expiry: 100, Number: 7}))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var r record
		if decode("key", encoded, &r) == nil && (!bytes.Equal(encode(r), encoded) || r.pieces(committee.PartEntries) < 1) {
			t.Fatalf("%x was taken for %+v", encoded, r)
		}
	})
}
