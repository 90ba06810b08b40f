package das

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

// checkDelay is how long chunks wait for more to arrive, so that all are checked in
// one batch. Most attempts are over by then, and need only one check. A longer delay
// would keep the link from learning, since it learns only from checked bytes.
const checkDelay = 400 * time.Millisecond

// A session is one attempt to add to a Haul. One goroutine owns it; calls run
// beside it and report through its inbox.
type session struct {
	*Client
	haul    *Haul
	inbox   inbox
	cancel  context.CancelFunc
	callers sync.WaitGroup
	bytes   atomic.Int64

	calls     []*call        // that have not ended
	onEnd     func(*call)    // hears of each call that has ended without an error
	unchecked []offer        // may hold an index twice, so a liar cannot displace a good chunk
	checkAt   time.Time      // when to check those
	offered   map[int]bool   // the indices in unchecked
	failed    map[Peer]error // will not be asked again
	broken    error          // no chunk can match the commitments
	linked    map[Peer]bool  // the connected peers; nil until needed

	witnesses      []Peer // sent chunks, and so have the commitments
	witnessesAsked int
}

type offer struct {
	chunk savid.Chunk
	from  *call
}

func (c *Client) begin(ctx context.Context, haul *Haul) (context.Context, *session) {
	if haul.Add(nil); haul.Commitments == nil {
		haul.Commitments = c.remembered(haul.Header)
	}
	s := &session{Client: c, haul: haul, offered: map[int]bool{}, failed: map[Peer]error{}}
	s.inbox.filled, s.broken = make(chan struct{}, 1), haul.Header.Shape().Validate()
	ctx, s.cancel = context.WithCancel(ctx)
	return ctx, s
}

// end stops what is still in flight, and explains a shortfall.
func (s *session) end(ctx context.Context, shortfall string) error {
	err := context.Cause(ctx)
	s.cancel()
	s.callers.Wait()
	s.haul.Bytes += s.bytes.Load()
	switch {
	case shortfall == "":
		for _, c := range s.calls {
			if c.goodBytes >= c.size { // all its bytes are in, though the call has not ended
				c.transfer.Confirm(c.goodBytes)
			} else if c.late { // other peers had to do its work
				s.slow.add(c.peer)
			}
		}
		return nil
	case s.broken != nil:
		return fmt.Errorf("%w: %w", ErrUnavailable, s.broken)
	case err != nil:
		return fmt.Errorf("%w: %s (%w)", ErrUnavailable, shortfall, err)
	}
	return fmt.Errorf("%w: %s", ErrUnavailable, shortfall)
}

func (s *session) has(index int) bool {
	_, verified := s.haul.Chunks[index]
	return verified || s.offered[index]
}

func (s *session) stopped(ctx context.Context) bool { return ctx.Err() != nil || s.broken != nil }

// count returns how many of the calls in flight match.
func (s *session) count(matches func(*call) bool) (n int) {
	for _, c := range s.calls {
		if matches(c) {
			n++
		}
	}
	return n
}

func isPrompt(c *call) bool { return !c.late }

// bringsCommitments reports whether a call that is not late may still bring the
// commitments. They come before any chunk, or not at all.
func bringsCommitments(c *call) bool { return !c.late && c.request.Commitments && c.chunks == 0 }

// open returns those of the indices that still need to be asked for. They have not
// arrived, and no call that is on time asks for them.
func (s *session) open(indices []int) []int {
	awaited := map[int]bool{}
	for _, c := range s.calls {
		if !c.late && c.request.Any == 0 {
			for _, index := range c.request.Indices {
				awaited[index] = true
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(indices), func(index int) bool { return awaited[index] || s.has(index) })
}

// chunksIn returns how many chunks fit into so many bytes, and at least one.
func (s *session) chunksIn(bytes int) int { return max(1, bytes/s.haul.Header.Shape().ChunkSize()) }

// room returns how many more chunks to ask for now. A session fills the link's
// window, and queues one portion more. The extra portion keeps the link from going
// idle. Queueing no more keeps a large block from holding up other sessions.
func (s *session) room() int {
	room, portion := s.down.Window(), s.down.Portion()
	for _, c := range s.calls {
		if !c.late && c.request.Any == 0 {
			room -= min(c.size, portion)
		}
	}
	if room < 0 {
		return 0
	}
	return (1 + room/portion) * s.chunksIn(portion)
}

// askFor asks a peer for chunks, with one call for each portion. It also asks for
// the commitments, unless the session has them or they are on their way.
func (s *session) askFor(ctx context.Context, peer Peer, source Source, indices []int) {
	for portion := range slices.Chunk(indices, s.chunksIn(s.down.Portion())) {
		commitments := s.haul.Commitments == nil && s.count(bringsCommitments) == 0
		s.ask(ctx, peer, source, Request{Indices: portion, Commitments: commitments})
	}
}

func (s *session) ask(ctx context.Context, peer Peer, source Source, request Request) {
	request.Header = s.haul.Header
	shape, chunks := request.Header.Shape(), request.Any
	if chunks == 0 {
		chunks = len(request.Indices)
	}
	c := &call{peer: peer, source: source, request: request, size: chunks * shape.ChunkSize()}
	if request.Commitments {
		c.size += shape.CommitmentsSize()
	}
	// A request for a peer's samples starts at once. Many such peers may be silent,
	// and they must not keep the others waiting. Each is asked for little, so the link
	// can bear it.
	spec := flow.Spec{Size: c.size, Step: pieceSize, Urgent: source == FromSamples}
	if !s.links()[peer] {
		spec.Patience = dialPatience
	}
	c.transfer = s.down.Queue(ctx, spec)
	s.calls = append(s.calls, c)
	s.callers.Go(func() { s.bytes.Add(c.run(ctx, s.network, &s.inbox)) })
}

// step waits until something has happened, or until wake, which may be nil.
func (s *session) step(ctx context.Context, wake <-chan time.Time) {
	var due <-chan time.Time
	if len(s.unchecked) > 0 && s.haul.Commitments != nil {
		if len(s.unchecked) >= s.chunksIn(s.down.Window()) { // a check lets the link learn, and its window may then grow
			s.check(ctx)
			return
		}
		due = time.After(time.Until(s.checkAt))
	}
	select {
	case <-s.inbox.filled:
		for _, e := range s.inbox.take() {
			s.takeIn(ctx, e)
		}
	case <-due:
		s.check(ctx)
	case <-wake:
	case <-ctx.Done():
	}
}

func (s *session) takeIn(ctx context.Context, e event) {
	c := e.call
	switch {
	case e.late:
		if c.late = true; c.transfer.Overtaken() {
			s.slow.add(c.peer)
		}
	case e.ended:
		s.calls = slices.DeleteFunc(s.calls, func(other *call) bool { return other == c })
		if c.ended = true; e.err != nil {
			if c.err, s.failed[c.peer] = e.err, e.err; c.late {
				s.slow.add(c.peer)
			}
		} else if c.err == nil {
			s.onEnd(c)
			s.confirm(c)
		}
	case c.err == nil:
		s.takePiece(ctx, c, e.piece)
	}
}

func (s *session) takePiece(ctx context.Context, c *call, piece Piece) {
	if len(piece.Commitments) > 0 {
		commitments, err := s.Commitments(s.haul.Header, piece.Commitments)
		if err != nil {
			s.drop(c, err)
			return
		}
		if s.haul.Commitments == nil {
			flow.Credit(ctx, len(piece.Commitments))
		}
		s.haul.Commitments = commitments
		c.goodBytes += len(piece.Commitments)
	}
	if len(s.unchecked) == 0 {
		s.checkAt = time.Now().Add(checkDelay)
	}
	for _, chunk := range piece.Chunks {
		c.chunks++
		if known, ok := s.haul.Chunks[chunk.Index]; ok && bytes.Equal(known.Entries, chunk.Entries) {
			c.goodBytes += len(chunk.Entries)
			continue
		} else if !ok {
			s.offered[chunk.Index] = true
		}
		s.unchecked = append(s.unchecked, offer{chunk, c})
		c.unchecked++
	}
	if len(piece.Chunks) > 0 && !slices.Contains(s.witnesses, c.peer) {
		s.witnesses = append(s.witnesses, c.peer)
	}
}

// confirm lets the link learn from a call that has ended, once all that it brought
// has proved good.
func (s *session) confirm(c *call) {
	if c.ended && c.err == nil && c.unchecked == 0 && c.goodBytes > 0 {
		if c.transfer.Confirm(c.goodBytes); !c.late {
			s.slow.remove(c.peer)
		}
	}
}

func (s *session) drop(c *call, reason error) {
	c.err, s.failed[c.peer] = reason, reason
	s.network.Drop(c.peer, reason)
}

// getCommitments asks the peers that sent chunks for the commitments. It asks more
// of them in each round, so that many stalling peers cost only a few rounds.
func (s *session) getCommitments(ctx context.Context) {
	lacking := func() bool { return s.haul.Commitments == nil && !s.stopped(ctx) }
	awaited := func() bool { return lacking() && s.count(bringsCommitments) > 0 }
	for awaited() {
		s.step(ctx, nil)
	}
	for wave := 1; lacking() && s.witnessesAsked < len(s.witnesses); wave = min(4*wave, 64) {
		asked := s.witnesses[s.witnessesAsked:min(s.witnessesAsked+wave, len(s.witnesses))]
		s.witnessesAsked += len(asked)
		for _, witness := range asked {
			if s.failed[witness] == nil {
				s.ask(ctx, witness, FromSamples, Request{Commitments: true})
			}
		}
		until := time.Now().Add(time.Second + transferTime(int64(s.haul.Header.Shape().CommitmentsSize()), 2*flow.SlowestRate))
		for awaited() && time.Now().Before(until) {
			s.step(ctx, time.After(time.Until(until)))
		}
	}
}

// check verifies in one batch what has been offered, and keeps the good.
func (s *session) check(ctx context.Context) {
	if len(s.unchecked) == 0 {
		return
	}
	s.getCommitments(ctx)
	offers := s.unchecked
	s.unchecked = nil
	if clear(s.offered); s.haul.Commitments == nil {
		return
	}
	chunks := make([]savid.Chunk, len(offers))
	for i, offered := range offers {
		chunks[i] = offered.chunk
	}
	bad, err := s.haul.Commitments.Check(chunks)
	if err != nil {
		s.broken = err
		return
	}
	fresh := 0
	for i, offered := range offers {
		chunk, c := offered.chunk, offered.from
		if _, isBad := slices.BinarySearch(bad, i); isBad {
			s.drop(c, fmt.Errorf("its chunk %d of block %d does not match the commitment", chunk.Index, s.haul.Header.Height))
			continue
		}
		if _, known := s.haul.Chunks[chunk.Index]; !known {
			s.haul.Chunks[chunk.Index] = chunk
			s.haul.Sources[c.source]++
			fresh += len(chunk.Entries)
		}
		c.unchecked--
		c.goodBytes += len(chunk.Entries)
		s.confirm(c)
	}
	flow.Credit(ctx, fresh)
}

// lookUp searches the DHT for the custodians of these groups.
func (c *Client) lookUp(ctx context.Context, chainID chain.Hash, height uint64, groups []int) {
	const atOnce = 16
	for batch := range slices.Chunk(groups, atOnce) {
		var lookups sync.WaitGroup
		for _, group := range batch {
			lookups.Go(func() { c.network.Lookup(ctx, Key(chainID, height, group)) })
		}
		lookups.Wait()
	}
	c.duties.Remove(epochOf(chainID, height))
}
