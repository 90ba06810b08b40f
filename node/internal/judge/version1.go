package judge

import (
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// recallVersion1 works out the rules' memory for a home that has none: one of
// the first release, or a new one.
func (j *Judge) recallVersion1() (memory verdict.Memory, err error) {
	old, err := j.Records.DB.Version1Presence()
	progress, held := j.Records.Progress(), j.Records.Snapshot()
	if err != nil || progress.Anchor == 0 {
		return memory, err
	}
	// That release noted its presence only now and then, but stamped every header.
	newest, _ := held.Block(held.Known.Max())
	memory.Heard = slices.MaxFunc([]time.Time{old.Heard, old.Advanced, newest.Received}, time.Time.Compare)
	switch memory.Left = memory.Heard; {
	case held.Next == progress.Anchor && progress.Anchor > 1 && old.Missed == 0:
		// It had accepted nothing yet, and so was free to choose another anchor.
		memory.Left = time.Time{}
		memory.Missed.Add(held.Next, held.Known.Max())
	case old.Missed >= held.Next:
		memory.Left = old.Left
		memory.Missed.Add(held.Next, min(old.Missed, held.Known.Max()))
	default:
		memory.Owed = held.Unavailable
	}
	// If the next block had long been waiting, no absence may excuse it or its successors.
	if next, ok := held.Block(held.Known.From(held.Next)); ok && memory.Heard.Sub(next.Received) > j.Rules.Retention/2 {
		memory.Seen = held.Known.Max()
	}
	return memory, j.Records.DB.Write(func(b *chaindb.Batch) error { b.PutMemory(memory); return nil })
}
