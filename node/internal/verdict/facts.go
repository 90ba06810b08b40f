package verdict

import (
	"time"

	"github.com/colonnade-da/colonnade/node/internal/heights"
)

// Facts is all that a decision rests on.
type Facts struct {
	Rules
	Records
	Now Time
	// Peers holds the peers that were just asked, and every peer that the operator
	// named.
	Peers []Peer
	// Connected says that the node has a peer. LookedAround says that it has searched
	// the network for more peers since it last had none.
	Connected, LookedAround bool
	// SlowLink is the speed of the node's own link in bytes a second, if chunks have
	// to wait for that link. Otherwise it is 0. It explains a delay, and decides
	// nothing.
	SlowLink int64
	// Deserted says that the node has no peer, although it was given some or has met
	// some. The first node of a network is alone, but not deserted.
	Deserted bool
	// RoundDue says that a light node will soon ask its full nodes about ripe blocks
	// anyway. It then needs no extra round to stay in touch.
	RoundDue bool
	// Obstacle is what last held up the node: the reason from [Waits] or [MayRun], or
	// why it failed to run or sign a block.
	Obstacle Reason
	// NoRoom is set while the next block waits for memory or disk. Only [Explain] looks at it.
	NoRoom   Reason
	Presence *Presence
}

// Time is a reading of two clocks.
type Time struct {
	Wall time.Time // may jump either way
	// Steady is how long the process has run. All waits count on it.
	Steady time.Duration
}

// Records is what the node itself holds. A height is 0 for "none".
type Records struct {
	Anchor    uint64
	Next      uint64 // the lowest block from the anchor on that is not accepted
	Convicted uint64 // the height that the node's fraud proof covers

	Known       heights.Set // headers
	Available   heights.Set
	Unavailable heights.Set
	// Block looks up a known height. It fails if the block has just been pruned.
	Block func(height uint64) (Block, bool)

	// Early is the lowest header that the node refused for lying in the future.
	Early struct {
		Height uint64
		Signed time.Time
	}
}

// Block is the times of one block.
type Block struct {
	Signed              time.Time // the producer's word
	Received, Available time.Time // by the node's wall clock
}

// Linked returns the height of the last linked header. If the node lacks the header
// of the next block, that is the height before it. Convicted headers do not count.
func (r *Records) Linked() uint64 { return r.linkedFrom(max(r.Next, 1)) }

func (r *Records) linkedFrom(height uint64) uint64 {
	last := r.Known.FirstMissing(height) - 1
	if r.Convicted > 0 {
		return min(last, r.Convicted-1)
	}
	return last
}

// signed returns the time in a header, or the zero time if the node lacks it.
func (r *Records) signed(height uint64) time.Time {
	block, _ := r.block(height)
	return block.Signed
}

func (r *Records) block(height uint64) (Block, bool) {
	if !r.Known.Has(height) {
		return Block{}, false
	}
	return r.Block(height)
}

// Rank is how much a peer's word weighs.
type Rank uint8

// The ranks, from the lowest.
const (
	Stranger Rank = iota
	Named         // given with --peer
	Verifier      // given with --verifier
)

// Peer is a peer and what it said when it was last asked.
type Peer struct {
	ID   string
	Rank Rank
	// Role is Unknown for a named peer that the node has never met. A peer that
	// does not follow the chain counts as Light.
	Role            Role
	Asked, Answered bool

	Head   uint64 // its newest signed header
	Offer  uint64 // its oldest block; 0 if it has no anchor, or has been away
	Oldest uint64 // the oldest block of an archive
	Anchor uint64 // from where a full node has run the chain
	// Reached is the height of the signed header up to which a full node says it has
	// run the chain. If it shows none, Reached is its anchor. Ran is the height that
	// it has run up to, but only if this node holds the same header.
	Reached, Ran uint64
	// Busy is set if a full node says that it is [Busy], or if it has a fraud proof
	// that has not reached this node yet.
	Busy bool
	// Clock is the peer's wall clock, or zero if it does not tell.
	Clock time.Time
}

// counts reports whether the rules treat the peer as a full node. A named peer that
// the node has never met might be one, so it counts too.
func (p *Peer) counts() bool { return p.Role == Full || p.Rank > Stranger && p.Role == Unknown }

func (p *Peer) namedFull() bool { return p.Rank > Stranger && p.counts() }

func (p *Peer) holdsBlocks() bool { return p.Role == Full || p.Role == Producer }
