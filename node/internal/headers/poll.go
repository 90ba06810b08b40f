package headers

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// PollTimeout is how long a peer has for a small answer.
const PollTimeout = 3 * time.Second

// Poller asks peers for their statuses. It is safe for concurrent use.
type Poller struct {
	Inbox *Inbox
	Judge *judge.Judge
	Peers protocol.Client
}

// Poll asks the peers of a round how far they have run the chain, up to a height. It
// takes in the headers and proofs that they show, fills in their answers, and passes
// the round to the judge. It waits for all of them. Otherwise a quick liar could get
// a block accepted before a slower peer's fraud proof arrives.
func (p Poller) Poll(ctx context.Context, round judge.Round, upTo uint64) {
	lookedAround, answered := p.Peers.Overlay.Discovered(), make([]time.Time, len(round))
	var polls sync.WaitGroup
	for i := range round {
		if round[i].Asked {
			polls.Go(func() {
				p.ask(ctx, &round[i], upTo)
				answered[i] = time.Now()
			})
		}
	}
	polls.Wait()
	for i := range round {
		if !round[i].Clock.IsZero() { // the peer's clock has moved on while the others answered
			round[i].Clock = round[i].Clock.Add(time.Since(answered[i]))
		}
	}
	if ctx.Err() == nil { // a cancelled round says nothing about the peers
		p.Judge.Observe(round, lookedAround)
	}
}

func (p Poller) ask(ctx context.Context, asked *verdict.Peer, upTo uint64) {
	held, id := p.Inbox.records, judge.Address(asked.ID)
	_, fraud := held.Proof()
	asking, cancel := context.WithTimeout(ctx, PollTimeout)
	defer cancel()
	status, err := p.Peers.BriefStatus(asking, id, held.Chain.ID, upTo, fraud.Height)
	if err != nil || status.Foreign {
		p.Peers.Doubt(id)
	}
	if err != nil {
		return
	}
	if err := p.Inbox.hearStatus(asked, status); err != nil {
		p.Peers.Drop(id, err)
		return
	}
	asked.Answered, asked.Busy = true, status.Busy
	if status.Convicted > 0 && !held.Convicted(status.Convicted) {
		p.Inbox.claims.note(id, asked.Rank)
		asked.Busy = true
	}
	if p.Judge.Roster.Met(asked, held.Chain.ID, !status.Foreign); status.Foreign {
		return
	}
	asked.Offer, asked.Oldest, asked.Clock = min(status.Tail, chain.MaxHeight), status.Oldest, status.Clock
	if status.Head != nil {
		asked.Head = status.Head.Height
	}
	if asked.Role != verdict.Full {
		return
	}
	asked.Anchor = min(status.Anchor, chain.MaxHeight)
	// A height counts only if the node has stored a header at least that high. So a
	// peer cannot invent one.
	known := held.Known()
	if known.Has(asked.Head) {
		asked.Reached = min(asked.Anchor, asked.Head)
	}
	if executed := status.Executed; executed != nil && executed.Height <= known.Max() {
		if asked.Reached = executed.Height; held.Holds(*executed) {
			asked.Ran = executed.Height
		}
	}
}

func (in *Inbox) hearStatus(from *verdict.Peer, status protocol.Status) error {
	if status.Proof != nil {
		if lowest, err := in.hearProof(status.Proof); err != nil {
			return err
		} else if lowest {
			in.relayProof(status.Proof)
		}
	}
	var shown []chain.Header
	for _, header := range []*chain.Header{status.Head, status.Executed} {
		if header != nil && !slices.Contains(shown, *header) {
			shown = append(shown, *header)
		}
	}
	for _, header := range shown {
		if _, err := in.admit([]chain.Header{header}, 0, from); err != nil {
			return err
		}
	}
	return nil
}
