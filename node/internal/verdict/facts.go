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
	// Peers holds those that were just asked, and all that the operator named.
	Peers []Peer
	// Connected says that the node has a peer, and LookedAround that it has
	// searched the network for others since it last had none.
	Connected, LookedAround bool
	// SlowLink is the bytes a second that the node's own link brings, while chunks
	// have to wait for it, and else 0. It explains a delay, and decides nothing.
	SlowLink int64
	// Deserted says that it has no peer, though it was given or has met some. A
	// producer that is the first node of its network is not.
	Deserted bool
	// RoundDue says that it will ask its full nodes anyway, before it counts as away.
	RoundDue bool
	// Obstacle is the last answer of [Waits] or [MayRun], or why running failed.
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

// Linked returns the last header of the unbroken run from the next block on, or
// the height before that block.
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
	// Reached is the signed header up to which a full node has run the chain, or
	// else its anchor. Ran is the same, but only if the node holds that very header.
	Reached, Ran uint64
	// Busy is a full node's word that it is [Busy], or has a proof that did not arrive.
	Busy bool
	// Clock is the peer's wall clock, or zero if it does not tell.
	Clock time.Time
}

// counts reports whether the peer has a full node's say. A named peer might be
// a full node until it has shown otherwise.
func (p *Peer) counts() bool { return p.Role == Full || p.Rank > Stranger && p.Role == Unknown }

func (p *Peer) namedFull() bool { return p.Rank > Stranger && p.counts() }

func (p *Peer) holdsBlocks() bool { return p.Role == Full || p.Role == Producer }
