package judge

import (
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// recallVersion1 builds the rules' memory for a home that has none stored. Such a
// home is new, or was written by the first release.
func (j *Judge) recallVersion1() (memory verdict.Memory, err error) {
	old, err := j.Records.DB.Version1Presence()
	held := j.Records.Snapshot()
	if err != nil || held.Anchor == 0 {
		return memory, err
	}
	memory = recall(old, held, j.Rules.Retention)
	return memory, j.Records.DB.Write(func(b *chaindb.Batch) error { b.PutMemory(memory); return nil })
}

func recall(old chaindb.Version1Presence, held verdict.Records, retention time.Duration) (memory verdict.Memory) {
	// The first release noted only now and then that it was in touch. But it noted
	// when each header arrived, which may be later.
	newest, _ := held.Block(held.Known.Max())
	memory.Heard = slices.MaxFunc([]time.Time{old.Heard, old.Advanced, newest.Received}, time.Time.Compare)
	// If the next block had been waiting for long, the node was there while the later
	// blocks were signed, and so did not miss them.
	next, _ := held.Block(held.Known.From(held.Next))
	stuck := !next.Received.IsZero() && memory.Heard.Sub(next.Received) > retention/2
	switch memory.Left = memory.Heard; {
	case old.Missed >= held.Next:
		memory.Left = old.Left
		memory.Missed.Add(held.Next, min(old.Missed, held.Known.Max()))
	case held.Next == held.Anchor && held.Anchor > 1 && !stuck:
		// The node had accepted nothing yet, so the first release would have let it
		// choose another anchor.
		memory.Left = time.Time{}
		memory.Missed.Add(held.Next, held.Known.Max())
	}
	if stuck {
		memory.Seen = held.Known.Max()
	}
	for height := held.Unavailable.From(held.Next); height > 0; height = held.Unavailable.From(height + 1) {
		if block, _ := held.Block(height); !memory.Missed.Has(height) || block.Received.Sub(block.Signed) < retention {
			memory.Owed.Add(height, height)
		}
	}
	return memory
}
