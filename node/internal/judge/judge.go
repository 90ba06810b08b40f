// Package judge puts the rules of package verdict to work on one chain. It
// gathers the facts, keeps what the rules must remember in the home, and logs why
// the node is waiting. It adds no rule of its own. Start at [Open].
package judge

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/room"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

const (
	// A crash may lose what the rules noted in the last syncInterval.
	syncInterval = time.Minute
	// For startQuiet after its start, a node does not log why it is waiting.
	startQuiet = 10 * time.Second
)

// Config is what a judge works with.
type Config struct {
	Records *records.Chain
	Rules   verdict.Rules
	Roster  *Roster
	Room    *room.Room
	// SlowLink, if set, supplies [verdict.Facts.SlowLink].
	SlowLink func() int64
}

// Judge is safe for concurrent use.
type Judge struct {
	Config
	offer atomic.Pointer[datedOffer]

	saving sync.Mutex // held across a write, and taken before mu
	synced time.Duration
	owed   heights.Set // the owed blocks as they were last synced to disk

	mu       sync.Mutex
	presence verdict.Presence
	clock    verdict.Clock
	obstacle verdict.Reason
	logged   verdict.Kind
}

// Open loads what the rules remember.
func Open(config Config) (*Judge, error) {
	j := &Judge{Config: config}
	memory, found, err := j.Records.DB.Memory()
	if err == nil && !found {
		memory, err = j.recallVersion1()
	}
	if err != nil {
		return nil, err
	}
	j.presence.Memory, j.owed = memory, slices.Clone(memory.Owed)
	j.RefreshOffer()
	return j, nil
}

// Consult passes the current facts to a rule, which must not keep them. If peers is
// nil, the facts list the named peers, marked as not asked.
func (j *Judge) Consult(peers []verdict.Peer, rule func(*verdict.Facts)) {
	if peers == nil {
		peers = j.Roster.Named()
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	rule(&verdict.Facts{
		Rules: j.Rules, Records: j.Records.Snapshot(), Now: j.Records.Now(), Peers: peers,
		LookedAround: j.Roster.peers.Overlay.Discovered(), Obstacle: j.obstacle, Presence: &j.presence,
	})
}

// SetObstacle notes what keeps the node from accepting, running or signing its next
// block.
func (j *Judge) SetObstacle(why verdict.Reason) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.obstacle = why
}

// Observe passes a round of statuses to the rules. lookedAround says whether the
// node had searched the network before it chose whom to ask.
func (j *Judge) Observe(peers []verdict.Peer, lookedAround bool) {
	j.note(peers, func(f *verdict.Facts) {
		f.LookedAround = lookedAround
		j.presence.Observe(f)
		j.clock.Observe(f)
	})
}

// NoteUnavailable is called when a block has turned unavailable.
func (j *Judge) NoteUnavailable() { j.note(nil, j.presence.NoteOwed) }

func (j *Judge) note(peers []verdict.Peer, change func(*verdict.Facts)) {
	j.saving.Lock()
	defer j.saving.Unlock()
	var memory verdict.Memory
	var now time.Duration
	j.Consult(peers, func(f *verdict.Facts) {
		change(f)
		j.storeOffer(f)
		memory, now = j.presence.Memory, f.Now.Steady
		memory.Missed, memory.Owed, memory.Heads = slices.Clone(memory.Missed), slices.Clone(memory.Owed), maps.Clone(memory.Heads)
	})
	// An owed block is synced at once. If a power cut made the node forget it, the
	// node might later skip a withheld block.
	durable := now-j.synced > syncInterval || len(memory.Owed) > 0 && !slices.Equal(memory.Owed, j.owed)
	// If this write fails the node is unhealthy, and the next round repeats it.
	err := j.Records.DB.Write(func(b *chaindb.Batch) error {
		b.PutMemory(memory)
		b.Lazily = !durable
		return nil
	})
	if err == nil && durable {
		j.synced, j.owed = now, memory.Owed
	}
}

// Anchor sets or moves the anchor if the rules say so. The peers must come from a
// round that asked all who have a say in that; see [verdict.Unsettled].
func (j *Judge) Anchor(peers []verdict.Peer, lookedAround bool) {
	var next, height uint64
	j.Consult(peers, func(f *verdict.Facts) {
		f.LookedAround = lookedAround
		next, height = f.Next, verdict.Anchor(f)
	})
	if height == 0 || j.Records.SetAnchor(next, height) != nil {
		return
	}
	if j.RefreshOffer(); next > 0 {
		j.Records.Warnings.Note("blocks_skipped", j.Records.Chain.Name,
			fmt.Sprintf("starting again from a later anchor; the blocks from %d to %d are taken on trust", next, height-1))
	} else if height > 1 {
		j.Records.Log.Info("starting from an anchor; earlier blocks are taken on trust", "anchor", height)
	}
}

// Busy reports whether a full node has not yet had the chance to fetch and run its
// next block.
func (j *Judge) Busy() bool {
	held := j.Records.Snapshot()
	return verdict.Busy(&held, j.Room.Reason(held.Next))
}

// Expired reports whether the network need no longer have a block.
func (j *Judge) Expired(height uint64) (expired bool) {
	j.Consult(nil, func(f *verdict.Facts) { expired = verdict.Expired(f, height) })
	return expired
}

// SigningTime returns the time for a producer's next header, given the time of its
// last. It also returns a reason if a clock seems wrong.
func (j *Judge) SigningTime(parent time.Time) (time.Time, verdict.Reason) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.clock.Read(j.Records.Now(), parent)
}

// Explain says why the node is not advancing.
func (j *Judge) Explain() (why verdict.Reason) {
	connected := j.Roster.Connected()
	j.Consult(nil, func(f *verdict.Facts) {
		f.Connected, f.Deserted, f.NoRoom = connected, !connected && j.Roster.knowsServers(), j.Room.Reason(f.Next)
		if j.SlowLink != nil {
			f.SlowLink = j.SlowLink()
		}
		why = verdict.Explain(f)
	})
	return why
}

// Report logs why the node is held up when that reason changes, and logs when the
// node goes on again.
func (j *Judge) Report() {
	why := j.Explain()
	kind := why.Kind
	if why.Level() == verdict.Healthy && kind != verdict.ClockJumped {
		kind = verdict.Advancing
	}
	if j.Records.Now().Steady < startQuiet {
		return
	}
	j.mu.Lock()
	before := j.logged
	j.logged = kind
	j.mu.Unlock()
	switch kind {
	case before:
	case verdict.Advancing:
		j.Records.Log.Info("no longer held up")
	case verdict.CatchingUp, verdict.NotSigning: // a producer warns for itself
		j.Records.Log.Info(why.String())
	default:
		j.Records.Log.Warn(why.String(), "waiting", why.Code())
	}
}
