package chaindb

import (
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/colonnade-da/colonnade/node/internal/chaindb/stored"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

// Memory returns what the rules of trust remember, if the home has it.
func (db *DB) Memory() (memory verdict.Memory, found bool, err error) {
	var s stored.Memory
	if found, err = db.read("memory", &s); !found {
		return memory, false, err
	}
	return verdict.Memory{
		Heard: moment(s.Heard), Left: moment(s.Left), Lead: time.Duration(s.Lead), Proven: moment(s.Proven),
		Seen: s.Seen, Missed: parseSet(s.Missed), Owed: parseSet(s.Owed), Heads: s.Heads,
	}, true, nil
}

// PutMemory sets what the rules of trust remember.
func (b *Batch) PutMemory(m verdict.Memory) {
	b.inner.Put(b.db.prefix+"memory", marshal(&stored.Memory{
		Heard: nanoseconds(m.Heard), Left: nanoseconds(m.Left), Lead: int64(m.Lead), Proven: nanoseconds(m.Proven),
		Seen: m.Seen, Missed: formatSet(m.Missed), Owed: formatSet(m.Owed), Heads: m.Heads,
	}))
}

// Version1Presence is what the first release noted in place of that memory;
// stored.proto describes the fields.
type Version1Presence struct {
	Advanced, Heard, Left time.Time
	Missed                uint64
}

// Version1Presence returns that note. Call it before the progress is next written,
// which erases the note.
func (db *DB) Version1Presence() (Version1Presence, error) {
	var s stored.Progress
	_, err := db.read("progress", &s)
	return Version1Presence{moment(s.Advanced), moment(s.Heard), moment(s.Left), s.Missed}, err
}

func (db *DB) read(name string, message proto.Message) (found bool, err error) {
	data, err := db.getVital(db.prefix + name)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	} else if err == nil {
		err = proto.Unmarshal(data, message)
	}
	return err == nil, err
}

func parseSet(ends []uint64) (set heights.Set) {
	for i := 0; i+1 < len(ends); i += 2 {
		set.Add(ends[i], ends[i+1])
	}
	return set
}

func formatSet(set heights.Set) (ends []uint64) {
	for _, span := range set {
		ends = append(ends, span.First, span.Last)
	}
	return ends
}
