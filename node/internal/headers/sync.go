package headers

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

const (
	// Gossip keeps no history and may lose a message, so a node also asks one
	// peer this often, and every tenth time all its full nodes.
	pollInterval = 2 * time.Second
	surveyEvery  = 10
	// A light node skips its routine polls while gossip brings the headers and it
	// keeps accepting blocks. The rounds for accepting then tell it enough. It still
	// makes a survey now and then.
	quietSurveyEvery = 3           // in periods of surveyEvery polls
	roundTime        = time.Second // what a round for accepting usually takes
	leastPause       = 100 * time.Millisecond
	// While its anchor may move, a node makes up to hurriedRounds at a shorter
	// interval.
	hurriedRounds   = 12
	hurriedInterval = pollInterval / 8
	// surveyedServers are asked besides the holders, in case there are none.
	surveyedServers = 3
)

// Syncer keeps a node's headers and anchor up to date.
type Syncer struct {
	Poller
	Beat Beat
	// Surveyed, if set, is called after each survey.
	Surveyed func(round judge.Round, lookedAround bool)
	// Eager, if set, says whether the next round must be a survey.
	Eager func() bool
	// NextRound, if set, says by when the node will ask its full nodes anyway.
	NextRound func() time.Time

	surveys chan survey
}

// Run works until ctx ends. It fails only if the header that the operator trusts
// is not the producer's.
func (s *Syncer) Run(ctx context.Context) error {
	tasks, ctx := errgroup.WithContext(ctx)
	// Polling has its own goroutine. If it waited for a slow download of headers, the
	// node would seem to be out of touch.
	s.surveys = make(chan survey)
	tasks.Go(func() error { return s.keepAnchoring(ctx) })
	tasks.Go(func() error { s.puller().keepFilling(ctx); return nil })
	tasks.Go(func() error { s.keepPolling(ctx); return nil })
	tasks.Go(func() error { s.Inbox.fetchProofs(ctx, s.Peers); return nil })
	return tasks.Wait()
}

func (s *Syncer) puller() puller {
	return puller{s.Inbox, s.Peers, s.Judge.Rules.Role == verdict.Full}
}

func (s *Syncer) keepPolling(ctx context.Context) {
	hurried, surveyed, called, gossip := 0, int64(-1), false, gossipWatch{records: s.Inbox.records}
	for ctx.Err() == nil {
		arrival, needed := s.Peers.Overlay.Arrival(), s.Inbox.needsSync.Next()
		unsettled, mayMove := s.unsettled()
		period, quiet := s.Beat.count(surveyEvery*pollInterval), s.quietFor()
		if gossip.flows() && quiet > 0 && !unsettled && !called && period < surveyed+quietSurveyEvery {
			s.Judge.Report()
			broadcast.Wait(ctx, min(quiet, s.Beat.until(pollInterval)), needed)
			called = isClosed(needed)
			continue
		}
		if unsettled || period != surveyed {
			surveyed = period
			s.survey(ctx, mayMove || s.Judge.Rules.Role != verdict.Light)
		} else {
			round := s.Judge.Roster.Round()
			round.Ask(verdict.Light, s.Beat.choose(s.Peers.Servers(), 1)...)
			s.Poll(ctx, round, chain.MaxHeight)
		}
		gossip.discount()
		s.Judge.Report()
		interval := pollInterval
		if unsettled, mayMove = s.unsettled(); !unsettled {
			arrival, hurried = nil, 0
		} else if mayMove && s.Inbox.records.HeadHeight() > 0 && hurried < hurriedRounds {
			interval, hurried = hurriedInterval, hurried+1
		}
		broadcast.Wait(ctx, leastPause, nil)
		select {
		case <-ctx.Done():
		case <-arrival:
		case <-needed:
		case <-time.After(s.Beat.until(interval)):
		}
		called = isClosed(needed)
	}
}

// quietFor returns for how long routine polls can be skipped, because the node is
// about to ask its full nodes anyway.
func (s *Syncer) quietFor() time.Duration {
	if s.NextRound == nil {
		return 0
	}
	return time.Until(s.NextRound().Add(roundTime))
}

func isClosed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}

// gossipWatch tells whether headers are arriving unasked.
type gossipWatch struct {
	records *records.Chain
	head    uint64
	moved   time.Time
}

func (g *gossipWatch) flows() bool {
	if head := g.records.HeadHeight(); head > g.head {
		g.head, g.moved = head, time.Now()
	}
	return time.Since(g.moved) < 3*pollInterval/2
}

// discount keeps the headers that a poll has just brought from counting as gossip.
func (g *gossipWatch) discount() { g.head = g.records.HeadHeight() }

func (s *Syncer) unsettled() (unsettled, mayMove bool) {
	s.Judge.Consult(nil, func(f *verdict.Facts) {
		f.RoundDue = s.quietFor() > 0
		unsettled, mayMove = verdict.Unsettled(f)
	})
	return unsettled || s.Eager != nil && s.Eager(), mayMove
}

// survey asks all full nodes and a few other servers. A wide survey also asks the
// producer and every named peer. Light nodes rarely make one, since the load on
// those peers would otherwise grow with every light node.
func (s *Syncer) survey(ctx context.Context, wide bool) {
	lookedAround := s.Peers.Overlay.Discovered()
	round, holders := s.Judge.Roster.FullNodes(), s.Peers.Holders(s.Inbox.records.Chain.ID)
	if wide || !slices.ContainsFunc(round, func(p verdict.Peer) bool { return p.Asked }) {
		round.Ask(verdict.Producer, holders...)
		round.Ask(verdict.Unknown, s.Peers.Bootstrap()...)
	}
	servers := slices.DeleteFunc(s.Peers.Servers(), func(id das.Peer) bool { return slices.Contains(holders, id) })
	round.Ask(verdict.Light, s.Beat.choose(servers, surveyedServers)...)
	if s.Poll(ctx, round, chain.MaxHeight); ctx.Err() != nil {
		return
	}
	if s.Surveyed != nil {
		s.Surveyed(round, lookedAround)
	}
	select {
	case s.surveys <- survey{round, lookedAround}:
	default: // the last survey is still being handled, and another will follow
	}
}
