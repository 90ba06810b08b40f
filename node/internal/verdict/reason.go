package verdict

import (
	"fmt"
	"slices"
	"time"
)

// Reason is why a node is not advancing. The zero value says that it is.
type Reason struct {
	Kind       Kind
	Height     uint64 // of the block that it is about
	Other      uint64 // a second height
	Peer       string
	Conduct    Conduct // of that peer
	Have, Need int
	For        time.Duration
	Detail     string
}

// Kind is a kind of reason.
type Kind uint8

// The kinds.
const (
	Advancing Kind = iota

	Fetching
	FetchingLedger
	AwaitingTurn
	InWindow
	InFurtherWait
	AwaitingNamed
	LookingAround
	Asking
	NoBlocksYet
	ClockJumped

	Convicted
	Stopped
	Unheard
	OverQuota

	Alone
	ClockBehind
	SignedAhead
	NoTrustedHeader
	NoAnchor
	CatchingUp
	SlowLink
	NoHeader
	Unavailable
	Gone
	NotRun
	NoQuorum
	Unlinked
	BehindAnchor
	HeldUp
	CannotRun
	NotSigning
)

// Level is how bad a reason is.
type Level uint8

// The levels.
const (
	// Healthy is a node that advances, or sits out a wait.
	Healthy Level = iota
	// ChainEnded is a node that has nothing to do for a chain: the chain is convicted,
	// has stopped, is unknown to the peers, or has used up its quota.
	ChainEnded
	// Stalled is a node that has blocks before it, and is not accepting them.
	Stalled
)

func (k Kind) level() Level {
	switch {
	case k >= Alone:
		return Stalled
	case k >= Convicted:
		return ChainEnded
	}
	return Healthy
}

// Level returns how bad the reason is.
func (r Reason) Level() Level { return r.Kind.level() }

// FailsNode says whether the reason makes the node as a whole unhealthy, given its reasons
// for all chains. What one producer does to its chain must not take a node out of service
// for the others.
func (r Reason) FailsNode(all []Reason) bool {
	switch r.Kind {
	case Unheard: // a chain that no peer knows may never have started
		return !slices.ContainsFunc(all, func(other Reason) bool { return other.Kind != Unheard })
	case NoHeader, Unavailable, Gone: // if another chain's blocks arrive, this one is being withheld
		return !slices.ContainsFunc(all, func(other Reason) bool { return other.Level() == Healthy && other.Kind != NoBlocksYet })
	}
	return r.Level() == Stalled
}

// Conduct is why a full node has not vouched for a block.
type Conduct uint8

// The kinds of conduct.
const (
	Lags Conduct = iota
	Silent
	NeverMet
	StartedLater
	NoFullNode
)

func conductOf(p *Peer, height uint64) Conduct {
	switch {
	case p.Role == Unknown:
		return NeverMet
	case p.Role != Full:
		return NoFullNode
	case !p.Answered:
		return Silent
	case p.Anchor > height:
		return StartedLater
	}
	return Lags
}

func (c Conduct) String() string {
	return [...]string{
		Lags: "has not run it", Silent: "does not answer", NeverMet: "has never answered",
		StartedLater: "started at a later block", NoFullNode: "is no full node of this chain",
	}[c]
}

// Code names the reason for programs. The API shows it, so none may change.
func (r Reason) Code() string {
	return [...]string{
		Advancing: "", Fetching: "fetching", InWindow: "fraud_window", InFurtherWait: "further_wait", AwaitingNamed: "named_peer",
		LookingAround: "looking_around", Asking: "asking", NoBlocksYet: "no_blocks", ClockJumped: "clock_jumped",
		Convicted: "fraud", Stopped: "chain_stopped", Unheard: "no_answers",
		Alone: "no_peers", ClockBehind: "clock_behind", SignedAhead: "signed_ahead", NoTrustedHeader: "no_trusted_header",
		NoAnchor: "no_anchor", CatchingUp: "catching_up", SlowLink: "slow_link", NoHeader: "no_header", Unavailable: "unavailable", Gone: "expired",
		NotRun: "not_run", NoQuorum: "no_quorum", Unlinked: "unlinked", BehindAnchor: "named_peer_behind", HeldUp: "held_up", CannotRun: "cannot_run",
		NotSigning: "not_signing", FetchingLedger: "fetching_ledger", AwaitingTurn: "awaiting_turn", OverQuota: "over_quota",
	}[r.Kind]
}

const trustHint = "take a later block's hash from a node that you trust, and start with --trust CHAIN:HEIGHT:HASH"

// String says what the matter is and, if the operator can help, how.
func (r Reason) String() string {
	span := r.For.Abs().Round(time.Second)
	switch r.Kind {
	case Fetching:
		return fmt.Sprintf("it is fetching block %d", r.Height)
	case FetchingLedger:
		return fmt.Sprintf("it is fetching the ledger before block %d, and has %d%% of it", r.Height, r.Have)
	case AwaitingTurn:
		return fmt.Sprintf("block %d waits its turn, since the node's memory for blocks is in use", r.Height)
	case OverQuota:
		return fmt.Sprintf("block %d waits for room on disk: %s; it goes on as old blocks are pruned, or with a larger --chain-quota", r.Height, r.Detail)
	case InWindow:
		return fmt.Sprintf("block %d is in its fraud window", r.Height)
	case InFurtherWait:
		return fmt.Sprintf("block %d has a further wait, since the peer %s %s", r.Height, r.Peer, r.Conduct)
	case AwaitingNamed:
		return fmt.Sprintf("it is waiting to hear from the named peer %s", r.Peer)
	case LookingAround:
		return "it is looking for more full nodes"
	case Asking:
		return fmt.Sprintf("block %d is about to be run", r.Height)
	case NoBlocksYet:
		return "it has seen no block of the chain yet"
	case ClockJumped:
		return fmt.Sprintf("the machine's clock differs by %s from the peers' clocks or from the time that has passed; check it", span)
	case Convicted:
		return fmt.Sprintf("the chain has ended: a fraud proof shows that it is invalid from block %d", r.Height)
	case Stopped:
		return fmt.Sprintf("the chain's blocks have stopped: none has come for %s; check its producer, and this node's path to it", span)
	case Unheard:
		return "no peer has told it of this chain lately; name one that follows the chain with --peer"
	case Alone:
		return "it has no peers; check its link, or name a running node with --peer"
	case ClockBehind:
		return fmt.Sprintf("header %d is dated %s ahead of this machine's clock; correct this clock, or else the producer's is wrong", r.Height, span)
	case SignedAhead:
		return fmt.Sprintf("its last header is dated %s ahead of the clock; correct the clock, or else peers refuse the chain until that time has come", span)
	case NoTrustedHeader:
		return fmt.Sprintf("no peer has the trusted header %d; give --trust a block within the retention, or name an archive with --peer", r.Height)
	case NoAnchor:
		if r.Need > 0 {
			return fmt.Sprintf("it has no anchor yet, since fewer than %d of its verifiers offer a block; check that they are full nodes and running", r.Need)
		}
		return "it has no anchor yet, since no full node or producer offers a block; name one with --peer"
	case CatchingUp:
		return fmt.Sprintf("it is catching up: block %d is unchecked, and the head is %d%s", r.Height, r.Other, r.Detail)
	case SlowLink:
		return fmt.Sprintf("its own link is the limit, at about %d kbit/s: block %d is unchecked, and the head is %d; if it does not catch up, give it a faster link", r.Have, r.Height, r.Other)
	case NoHeader:
		return fmt.Sprintf("no peer gives header %d, though later ones exist; name a node that has it with --peer, or %s", r.Height, trustHint)
	case Unavailable:
		return fmt.Sprintf("block %d is unavailable, and the node keeps asking for it; to go on without it, %s", r.Height, trustHint)
	case Gone:
		return fmt.Sprintf("block %d is unavailable and past the retention, and the node does not skip it unasked; name an archive, or a full node that started later, with --peer, or %s", r.Height, trustHint)
	case NotRun:
		if r.Peer != "" {
			return fmt.Sprintf("no full node that it reaches has executed block %d, and the peer %s %s; if you trust that peer, name it with --peer, or else %s", r.Height, r.Peer, r.Conduct, trustHint)
		}
		return fmt.Sprintf("no full node that it reaches has executed block %d; name a working one with --peer", r.Height)
	case NoQuorum:
		return fmt.Sprintf("block %d needs the word of %d verifiers and has that of %d: the verifier %s %s; mend it, or change --verifier or --quorum", r.Height, r.Need, r.Have, r.Peer, r.Conduct)
	case Unlinked:
		return fmt.Sprintf("block %d does not link to header %d of the full node %s, so it may be on a fork; name an archive with --peer, stop naming that node if it lies, or %s", r.Height, r.Other, r.Peer, trustHint)
	case BehindAnchor:
		return fmt.Sprintf("the named full node %s has only come to block %d, before this node's anchor, and no stranger stands in for it; mend it, or name another with --peer", r.Peer, r.Other)
	case HeldUp:
		return fmt.Sprintf("block %d has waited for %s, since the peer %s %s and keeps coming, going or working on it; see its status and mend it, or take it out of --peer", r.Height, span, r.Peer, r.Conduct)
	case NotSigning:
		return "it is making no blocks: " + r.Detail
	case CannotRun:
		return fmt.Sprintf("it has block %d but cannot run it: %s", r.Height, r.Detail)
	}
	return ""
}
