package das

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/savid"
)

// ErrUnavailable says that the chunks could not be had just now. It is never
// evidence of fraud.
var ErrUnavailable = errors.New("the data is unavailable")

// Source is the kind of peer that a chunk came from.
type Source int

// The sources, in the order in which a sampler tries them.
const (
	FromCustodian Source = iota
	FromHolder           // a node that keeps whole blocks
	FromSamples          // any other peer, out of what it sampled
)

// Haul is what has been gathered of one block; all of it is verified. Pass the
// same Haul to a later attempt, and only the rest is fetched.
type Haul struct {
	Header      chain.Header
	Commitments *savid.Commitments // nil until they have arrived
	Chunks      map[int]savid.Chunk
	// Bytes counts all that arrived, whether it was of use or not.
	Bytes int64
	// Sources counts the chunks that each [Source] gave.
	Sources [3]int
}

// Add puts in chunks that were verified earlier.
func (h *Haul) Add(chunks []savid.Chunk) {
	if h.Chunks == nil {
		h.Chunks = map[int]savid.Chunk{}
	}
	for _, chunk := range chunks {
		h.Chunks[chunk.Index] = chunk
	}
}

// List returns the chunks by ascending index.
func (h *Haul) List() []savid.Chunk {
	return slices.SortedFunc(maps.Values(h.Chunks), func(a, b savid.Chunk) int { return a.Index - b.Index })
}

// A session is one attempt to add to a Haul. One goroutine owns it; requests
// run beside it and report through events.
type session struct {
	*Client
	haul     *Haul
	events   chan event
	cancel   context.CancelFunc
	requests sync.WaitGroup
	bytes    atomic.Int64

	running, prompt int            // requests in flight, and those of them that are not late
	busy            map[Peer]int   // the requests in flight, by peer
	unchecked       []offer        // may hold an index twice, so a liar cannot displace a good chunk
	offered         map[int]bool   // the indices in unchecked
	witnesses       []Peer         // sent chunks, and so have the commitments
	failed          map[Peer]error // will not be asked again
	broken          error          // no chunk can match the commitments
}

type offer struct {
	chunk  savid.Chunk
	peer   Peer
	source Source
}

// An event is a request turning late, or its end with all that it brought.
type event struct {
	peer        Peer
	source      Source
	ended, late bool
	piece       Piece
	err         error
}

func (c *Client) begin(ctx context.Context, haul *Haul) (context.Context, *session) {
	if haul.Add(nil); haul.Commitments == nil {
		haul.Commitments = c.remembered(haul.Header)
	}
	s := &session{Client: c, haul: haul, events: make(chan event), busy: map[Peer]int{}, offered: map[int]bool{}, failed: map[Peer]error{}}
	s.broken = haul.Header.Shape().Validate()
	ctx, s.cancel = context.WithCancel(ctx)
	return ctx, s
}

// end stops what is still in flight, and explains a shortfall.
func (s *session) end(ctx context.Context, shortfall string) error {
	err := ctx.Err()
	s.cancel()
	s.requests.Wait()
	s.haul.Bytes += s.bytes.Load()
	switch {
	case shortfall == "":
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

func (s *session) ask(ctx context.Context, peer Peer, source Source, request Request) {
	request.Header = s.haul.Header
	s.running++
	s.prompt++
	s.busy[peer]++
	s.requests.Go(func() { s.watch(ctx, event{peer: peer, source: source}, request) })
}

// watch runs one request, and reports when it turns late and when it ends.
func (s *session) watch(ctx context.Context, e event, request Request) {
	report := func(e event) {
		select {
		case s.events <- e:
		case <-ctx.Done():
		}
	}
	fetching, giveUp := context.WithCancel(ctx)
	defer giveUp()
	var received atomic.Int64
	var piece Piece
	began, patience, ended := time.Now(), s.pace.patience(), make(chan error, 1)
	go func() {
		bytes, err := s.network.Fetch(fetching, e.peer, request, func(next Piece) {
			if len(next.Commitments) > 0 {
				piece.Commitments = next.Commitments
			}
			piece.Chunks = append(piece.Chunks, next.Chunks...)
			received.Add(int64(len(next.Commitments) + len(next.Chunks)*request.Header.Shape().ChunkSize()))
		})
		s.bytes.Add(bytes)
		ended <- err
	}()
	for {
		allowed := patience + transferTime(received.Load(), promptRate)
		if e.late {
			allowed = stallTimeout + transferTime(received.Load(), slowestRate)
		}
		left := allowed - time.Since(began)
		if left <= 0 && !e.late {
			e.late = true
			s.pace.markSlow(e.peer)
			report(e)
			continue
		} else if left <= 0 {
			giveUp()
			left = stallTimeout
		}
		select {
		case <-time.After(left):
		case e.err = <-ended:
			if e.err == nil {
				s.pace.answered(e.peer, time.Since(began)-transferTime(received.Load(), promptRate))
			}
			e.ended, e.piece = true, piece
			report(e)
			return
		}
	}
}

// await takes in events until done says so or nothing is in flight.
func (s *session) await(ctx context.Context, done func() bool) {
	for s.running > 0 && !s.stopped(ctx) && !done() {
		select {
		case e := <-s.events:
			s.takeIn(e)
		case <-ctx.Done():
		}
	}
}

func (s *session) takeIn(e event) {
	if e.ended != e.late { // it turned late, or ended before it did
		s.prompt--
	}
	if !e.ended {
		return
	}
	s.running--
	s.busy[e.peer]--
	if e.err != nil {
		s.failed[e.peer] = e.err
	}
	if len(e.piece.Commitments) > 0 {
		commitments, err := s.Commitments(s.haul.Header, e.piece.Commitments)
		if err != nil {
			s.drop(e.peer, err)
			return
		}
		s.haul.Commitments = commitments
	}
	for _, chunk := range e.piece.Chunks {
		if _, verified := s.haul.Chunks[chunk.Index]; !verified {
			s.unchecked, s.offered[chunk.Index] = append(s.unchecked, offer{chunk, e.peer, e.source}), true
		}
	}
	if len(e.piece.Chunks) > 0 && !slices.Contains(s.witnesses, e.peer) {
		s.witnesses = append(s.witnesses, e.peer)
	}
}

func (s *session) drop(peer Peer, reason error) {
	s.failed[peer] = reason
	s.network.Drop(peer, reason)
}

// check verifies in one batch what has been offered, and keeps the good.
func (s *session) check(ctx context.Context) {
	// Ever more at once, so that many who stall cost few rounds.
	for wave := 1; len(s.unchecked) > 0 && s.haul.Commitments == nil && len(s.witnesses) > 0 && !s.stopped(ctx); wave = min(4*wave, 64) {
		asked := s.witnesses[:min(wave, len(s.witnesses))]
		s.witnesses = s.witnesses[len(asked):]
		for _, witness := range asked {
			if s.failed[witness] == nil {
				s.ask(ctx, witness, FromCustodian, Request{Commitments: true})
			}
		}
		s.await(ctx, func() bool { return s.haul.Commitments != nil || s.prompt == 0 })
	}
	offers := s.unchecked
	s.unchecked = nil
	clear(s.offered)
	if s.haul.Commitments == nil || len(offers) == 0 {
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
	for i, offered := range offers {
		if _, isBad := slices.BinarySearch(bad, i); isBad {
			s.drop(offered.peer, fmt.Errorf("its chunk %d of block %d does not match the commitment", offered.chunk.Index, s.haul.Header.Height))
		} else if _, known := s.haul.Chunks[offered.chunk.Index]; !known {
			s.haul.Chunks[offered.chunk.Index] = offered.chunk
			s.haul.Sources[offered.source]++
		}
	}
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
}
