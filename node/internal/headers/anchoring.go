package headers

import (
	"context"
	"fmt"
	"sync"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/judge"
)

// A survey is a round that asks all full nodes, with its answers.
type survey struct {
	round        judge.Round
	lookedAround bool // before the round began
}

// keepAnchoring lets the judge choose the anchor after each survey. It first fetches
// the headers that the rules need for that choice.
func (s *Syncer) keepAnchoring(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-s.Inbox.misled:
			return fmt.Errorf("chain %q: %w", s.Inbox.records.Chain.Name, s.Inbox.mistrust)
		case last := <-s.surveys:
			if trust := s.Judge.Rules.Trust; trust > s.Inbox.records.Progress().Next() {
				s.puller().pull(ctx, new(s.puller().sources()), trust, trust)
			} else if _, mayMove := s.unsettled(); mayMove {
				s.fetchOffered(ctx, last.round)
			}
			s.Judge.Anchor(last.round, last.lookedAround)
		}
	}
}

// fetchOffered gets the headers that peers offer, since the rules go by their times.
func (s *Syncer) fetchOffered(ctx context.Context, round judge.Round) {
	next := s.Inbox.records.Progress().Next()
	var pulls sync.WaitGroup
	for _, p := range round {
		pulls.Go(func() {
			for _, height := range []uint64{p.Offer, p.Oldest} {
				if height > 0 && height >= next && height <= p.Head && (height == p.Offer || s.Judge.Rules.Archive) {
					s.puller().pull(ctx, &[]das.Peer{judge.Address(p.ID)}, height, height)
				}
			}
		})
	}
	pulls.Wait()
}
