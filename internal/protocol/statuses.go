package protocol

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
)

const (
	// maxQuestions is how many chains a network may have.
	maxQuestions     = 256
	questionsMessage = maxQuestions * 256
	statusMessage    = fraudproof.MaxSize + smallMessage
	answersTarget    = 32 << 10

	// A question waits this long for those of other chains to join it.
	linger = 20 * time.Millisecond
	// These bound how often the node polls one peer, however many chains have
	// questions.
	pollsPerSecond = 4
	pollBurst      = 8
	pacedPeers     = 1024
	// A peer without statuses/1 is asked singlesAtOnce questions at a time, each on
	// its own stream. That is well within the streams that it allows on status/1.
	singlesAtOnce = 32
)

func (s server) statuses(_ context.Context, stream *p2p.Stream) error {
	var request wire.StatusesRequest
	if err := stream.Receive(&request, questionsMessage); err != nil {
		return err
	}
	if count := len(request.Questions); count == 0 || count > maxQuestions {
		return lief("%d questions at once", count)
	}
	var part wire.Statuses
	size := 0
	for i, question := range request.Questions {
		answer := s.answer(question)
		part.Answers, size = append(part.Answers, answer), size+proto.Size(answer)
		if size >= answersTarget || i == len(request.Questions)-1 {
			if err := stream.Send(&part); err != nil {
				return err
			}
			part.Answers, size = nil, 0
		}
	}
	return nil
}

// Polls puts the status questions that a node's chains have for one peer on one
// stream. Nothing is cached: each answer was given after its question was asked.
// It is safe for concurrent use.
type Polls struct {
	streams atomic.Int64

	mu        sync.Mutex
	gathering map[das.Peer]*poll
	paces     *simplelru.LRU[das.Peer, *rate.Limiter]
}

// NewPolls returns what a [Client] needs for a node that follows several chains.
func NewPolls() *Polls {
	paces, _ := simplelru.NewLRU[das.Peer, *rate.Limiter](pacedPeers, nil) // fails only for a size below 1
	return &Polls{gathering: map[das.Peer]*poll{}, paces: paces}
}

// Streams counts the streams that questions have taken.
func (p *Polls) Streams() int64 { return p.streams.Load() }

// A poll is a set of questions that go to one peer together. It is cancelled when
// the last of its askers stops waiting.
type poll struct {
	questions []question
	askers    int
	cancel    context.CancelFunc
}

type question struct {
	request *wire.StatusRequest
	reply   chan reply // with room for one
}

type reply struct {
	status Status
	err    error
}

func (p *Polls) ask(ctx context.Context, c Client, to das.Peer, request *wire.StatusRequest) (Status, error) {
	q := question{request, make(chan reply, 1)}
	joined := p.join(c, to, q)
	defer p.leave(to, joined)
	select {
	case r := <-q.reply:
		return r.status, r.err
	case <-ctx.Done():
		return Status{}, context.Cause(ctx)
	}
}

func (p *Polls) join(c Client, to das.Peer, q question) *poll {
	p.mu.Lock()
	defer p.mu.Unlock()
	joined := p.gathering[to]
	if joined == nil || len(joined.questions) == maxQuestions {
		pace, known := p.paces.Get(to)
		if !known {
			pace = rate.NewLimiter(pollsPerSecond, pollBurst)
			p.paces.Add(to, pace)
		}
		ctx, cancel := context.WithCancel(context.Background())
		joined = &poll{cancel: cancel}
		p.gathering[to] = joined
		go p.send(ctx, c, to, joined, pace)
	}
	joined.questions, joined.askers = append(joined.questions, q), joined.askers+1
	return joined
}

func (p *Polls) leave(to das.Peer, left *poll) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if left.askers--; left.askers == 0 {
		p.close(to, left)
		left.cancel()
	}
}

// close lets no more questions join a poll. The caller holds mu.
func (p *Polls) close(to das.Peer, closing *poll) {
	if p.gathering[to] == closing {
		delete(p.gathering, to)
	}
}

func (p *Polls) send(ctx context.Context, c Client, to das.Peer, sent *poll, pace *rate.Limiter) {
	turn := pace.Reserve()
	select {
	case <-time.After(max(linger, turn.Delay())):
	case <-ctx.Done():
		turn.Cancel()
		return
	}
	p.mu.Lock()
	p.close(to, sent)
	p.mu.Unlock()
	questions := sent.questions
	if len(questions) > 1 && !c.predatesStatuses(to) {
		var err error
		p.streams.Add(1)
		// The node may learn only by dialling the peer that it lacks statuses/1. It then
		// asks the questions one by one after all.
		if questions, err = c.askTogether(ctx, to, questions); !c.predatesStatuses(to) {
			for _, q := range questions {
				q.reply <- reply{err: err}
			}
			return
		}
	}
	p.streams.Add(int64(len(questions)))
	var singles errgroup.Group
	singles.SetLimit(singlesAtOnce)
	for _, q := range questions {
		singles.Go(func() error {
			status, err := c.askAlone(ctx, to, q.request)
			q.reply <- reply{status, err}
			return nil
		})
	}
}

func (c Client) predatesStatuses(to das.Peer) bool {
	return c.Host.Speaks(peer.ID(to), statusProtocol) && !c.Host.Speaks(peer.ID(to), statusesProtocol)
}

// askTogether replies to each question as its answer arrives, and returns those
// that are left after an error.
func (c Client) askTogether(ctx context.Context, to das.Peer, questions []question) (left []question, err error) {
	// The last replies are delivered only after the call has ended. The last asker
	// cancels the poll when it leaves, which would otherwise reset the stream.
	var last []reply
	err = c.call(ctx, to, statusesProtocol, func(s *p2p.Stream) error {
		requests := convert.Each(questions, func(q question) *wire.StatusRequest { return q.request })
		if err := s.Send(&wire.StatusesRequest{Questions: requests}); err != nil {
			return err
		}
		for {
			replies, err := receiveAnswers(s, len(questions))
			if err != nil || len(replies) == len(questions) {
				last = replies
				return err
			}
			questions = deliver(questions, replies)
		}
	})
	return deliver(questions, last), err
}

func receiveAnswers(s *p2p.Stream, most int) (replies []reply, err error) {
	var part wire.Statuses
	if err := s.Receive(&part, answersTarget+statusMessage+smallMessage); err != nil {
		return nil, err
	}
	if len(part.Answers) == 0 || len(part.Answers) > most {
		return nil, lief("%d answers where %d questions are open", len(part.Answers), most)
	}
	for _, answer := range part.Answers {
		status, err := parseStatus(answer)
		if err != nil {
			return nil, err
		}
		replies = append(replies, reply{status: status})
	}
	return replies, nil
}

func deliver(questions []question, replies []reply) (left []question) {
	for i, r := range replies {
		questions[i].reply <- r
	}
	return questions[len(replies):]
}
