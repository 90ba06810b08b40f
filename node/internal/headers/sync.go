package headers

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

const (
	// Gossip keeps no history and may lose a message, so a node also asks one
	// peer this often, and every tenth time all its full nodes.
	pollInterval = 2 * time.Second
	surveyEvery  = 10
	leastPause   = 100 * time.Millisecond
	// While its anchor may move, a node hurries through so many rounds.
	hurriedRounds   = 12
	hurriedInterval = pollInterval / 8
	// surveyedServers are asked besides the holders, in case there are none.
	surveyedServers = 3
)

// Syncer keeps a node's headers and anchor up to date.
type Syncer struct {
	Poller
	Beat Beat
	// TrustHash is the hash of the header that the rules are to trust, if any.
	TrustHash chain.Hash
	// Surveyed, if set, hears of every round in which all named peers were asked.
	Surveyed func(round judge.Round, lookedAround bool)
	// Eager, if set, says whether to make the next round such a one.
	Eager func() bool
}

// CheckTrust fails if the node holds another header than the one it is to trust.
func (s *Syncer) CheckTrust() error {
	height := s.Judge.Rules.Trust
	if e, err := s.Inbox.records.Entry(height); err == nil && e.Header.Hash() != s.TrustHash {
		return fmt.Errorf("the producer's header at height %d has the hash %s, not the trusted %s", height, e.Header.Hash(), s.TrustHash)
	}
	return nil
}

// Run works until ctx ends. It fails only if the header that the operator trusts
// is not the producer's.
func (s *Syncer) Run(ctx context.Context) error {
	tasks, ctx := errgroup.WithContext(ctx)
	// Apart, so that a long download of headers does not look like an absence.
	tasks.Go(func() error { s.puller().keepFilling(ctx); return nil })
	tasks.Go(func() error { return s.keepPolling(ctx) })
	return tasks.Wait()
}

func (s *Syncer) puller() puller {
	return puller{s.Inbox, s.Peers, s.Judge.Rules.Role == verdict.Full}
}

func (s *Syncer) keepPolling(ctx context.Context) error {
	hurried, surveyed := 0, int64(-1)
	for ctx.Err() == nil {
		arrival, needed := s.Peers.Overlay.Arrival(), s.Inbox.needsSync.Next()
		unsettled, mayMove := s.unsettled()
		if period := s.Beat.count(surveyEvery * pollInterval); unsettled || period != surveyed {
			surveyed = period
			if err := s.survey(ctx, mayMove || s.Judge.Rules.Role != verdict.Light); err != nil {
				return fmt.Errorf("chain %q: %w", s.Inbox.records.Chain.Name, err)
			}
		} else {
			round := s.Judge.Roster.Round()
			round.Ask(verdict.Light, s.Beat.choose(s.Peers.Servers(), 1)...)
			s.Poll(ctx, round, chain.MaxHeight)
		}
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
	}
	return nil
}

func (s *Syncer) unsettled() (unsettled, mayMove bool) {
	s.Judge.Consult(nil, func(f *verdict.Facts) { unsettled, mayMove = verdict.Unsettled(f) })
	return unsettled || s.Eager != nil && s.Eager(), mayMove
}

// survey asks all full nodes and some others, and lets the judge choose the anchor.
// Only a wide one asks the producer and every named peer, or their load would
// grow with every light node.
func (s *Syncer) survey(ctx context.Context, wide bool) error {
	lookedAround := s.Peers.Overlay.Discovered()
	round, holders := s.Judge.Roster.FullNodes(), s.Peers.Holders(s.Inbox.records.Chain.ID)
	if wide || !slices.ContainsFunc(round, func(p verdict.Peer) bool { return p.Asked }) {
		round.Ask(verdict.Producer, holders...)
		round.Ask(verdict.Unknown, s.Peers.Bootstrap()...)
	}
	servers := slices.DeleteFunc(s.Peers.Servers(), func(id das.Peer) bool { return slices.Contains(holders, id) })
	round.Ask(verdict.Light, s.Beat.choose(servers, surveyedServers)...)
	if s.Poll(ctx, round, chain.MaxHeight); ctx.Err() != nil {
		return nil
	}
	if s.Surveyed != nil {
		s.Surveyed(round, lookedAround)
	}
	if trust := s.Judge.Rules.Trust; trust > s.Inbox.records.Progress().Next() {
		s.puller().pull(ctx, new(s.puller().sources()), trust, trust)
		// The rules must not find a header there that came after the check.
		if _, err := s.Inbox.records.Entry(trust); err != nil {
			return nil
		} else if err := s.CheckTrust(); err != nil {
			return err
		}
	} else if _, mayMove := s.unsettled(); mayMove {
		s.fetchOffered(ctx, round)
	}
	s.Judge.Anchor(round)
	return nil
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

func shuffled(peers []das.Peer) []das.Peer {
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers
}
