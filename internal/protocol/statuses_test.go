package protocol

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
)

// echo answers with what it was asked, so that a mixed-up answer shows.
type echo struct{ oneBlock }

func (e echo) Status(upTo, convicted uint64) Status {
	status := e.oneBlock.Status(upTo, convicted)
	status.Tail = upTo
	return status
}

type handlers map[string]func(context.Context, *p2p.Stream) error

// polled returns a client, and a peer that serves just these protocols and counts its streams.
func polled(t *testing.T, served handlers) (Client, das.Peer, *atomic.Int64) {
	namespace, streams := Namespace(fixed.chain.Network), new(atomic.Int64)
	answerer := must(p2p.NewHost(p2p.Config{Namespace: namespace, Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}}))
	for name, handler := range served {
		answerer.Handle(name, limits[name], func(ctx context.Context, s *p2p.Stream) error {
			streams.Add(1)
			return handler(ctx, s)
		})
	}
	host := must(p2p.NewHost(p2p.Config{Namespace: namespace}))
	client := Client{Host: host, Overlay: must(p2p.Join(host, p2p.OverlayConfig{})), Polls: NewPolls()}
	t.Cleanup(func() { _ = errors.Join(client.Overlay.Close(), host.Close(), answerer.Close()) })
	if err := host.Connect(t.Context(), answerer.Info()); err != nil {
		t.Fatal(err)
	}
	return client, das.Peer(answerer.Info().ID), streams
}

func TestEveryChainGetsItsOwnAnswerFromNewPeersAndOld(t *testing.T) {
	s := server{}
	for i := range maxQuestions / 2 {
		s[chain.Hash{byte(2 * i)}] = echo{fixed}
	}
	for name, served := range map[string]handlers{
		"new": {statusProtocol: s.status, statusesProtocol: s.statuses},
		"old": {statusProtocol: s.status},
	} {
		client, to, streams := polled(t, served)
		var askers sync.WaitGroup
		for i := range uint64(maxQuestions) {
			askers.Go(func() {
				status, err := client.BriefStatus(t.Context(), to, chain.Hash{byte(i)}, i, 0)
				if follows := i%2 == 0; err != nil || status.Foreign == follows || follows && (status.Tail != i || status.Proof == nil) {
					t.Errorf("%s peer, chain %d: %+v, %v", name, i, status, err)
				}
			})
		}
		if askers.Wait(); name == "new" && streams.Load() > 2*pollBurst {
			t.Errorf("%d chains took %d streams", maxQuestions, streams.Load())
		}
	}
}

func TestWrongCountsOfAnswersFailTheOpenQuestions(t *testing.T) {
	for answers, lie := range map[int]bool{0: true, 1: false, 3: true} {
		client, to, _ := polled(t, handlers{statusesProtocol: func(_ context.Context, s *p2p.Stream) error {
			return errors.Join(s.Receive(new(wire.StatusesRequest), questionsMessage), s.Send(&wire.Statuses{Answers: make([]*wire.Status, answers)}))
		}})
		questions := []question{{new(wire.StatusRequest), make(chan reply, 1)}, {new(wire.StatusRequest), make(chan reply, 1)}}
		if left, err := client.askTogether(t.Context(), to, questions); err == nil || len(left) == 0 || errors.Is(err, p2p.ErrMalformed) != lie {
			t.Errorf("%d answers to 2 questions leave %d: %v", answers, len(left), err)
		}
	}
}

func TestTooManyQuestionsAreRefused(t *testing.T) {
	client, to, _ := polled(t, handlers{statusesProtocol: server{}.statuses})
	questions := make([]question, maxQuestions+1)
	for i := range questions {
		questions[i] = question{new(wire.StatusRequest), make(chan reply, 1)}
	}
	if left, err := client.askTogether(t.Context(), to, questions); err == nil || len(left) != len(questions) {
		t.Errorf("%d are left: %v", len(left), err)
	}
}
