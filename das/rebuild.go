package das

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	// However promptly their bytes come, one kind of peer holds up the next for at
	// most leastStep plus a second for every stepRate bytes of the block. A producer
	// could else keep a full node busy while light nodes accept its block.
	leastStep = 3 * time.Second
	stepRate  = 4 << 20
	// attemptTime ends an attempt in which good chunks have stopped coming.
	attemptTime = time.Minute

	custodiansAtOnce = 2
	// A peer holds few samples, so many are asked at once, and all get their turn.
	samplersAtOnce = 32
)

// Rebuild gathers any k chunks and decodes the block. It asks holders for the
// plain columns, then also custodians for what they have, then also every
// connected peer for its samples. If it returns [ErrUnavailable], the haul has
// what did arrive.
func (c *Client) Rebuild(ctx context.Context, haul *Haul) (*chain.Block, error) {
	ctx, cancel := flow.WithTimeout(ctx, attemptTime, attemptTime)
	defer cancel()
	ctx, s := c.begin(ctx, haul)
	header := haul.Header
	r := &rebuild{session: s, k: header.Shape().Columns, asked: map[asking]bool{}, turns: map[*call]time.Time{}}
	s.onEnd = r.ended
	r.run(ctx)
	if s.check(ctx); len(haul.Chunks) < r.k || s.broken != nil {
		return nil, s.end(ctx, fmt.Sprintf("%d of the %d chunks that it takes to rebuild block %d could be had", len(haul.Chunks), r.k, header.Height))
	}
	_ = s.end(ctx, "")
	matrix, err := savid.Decode(header.Shape(), haul.List())
	if err != nil {
		return nil, err
	}
	return &chain.Block{Header: header, Matrix: matrix, Commitments: haul.Commitments}, nil
}

type rebuild struct {
	*session
	k      int
	queues [FromSamples + 1][]Peer // for each source, the peers that are yet to be asked
	more   [FromSamples + 1][]Peer // peers that gave all they were asked for, and may have more
	asked  map[asking]bool         // which holder has been asked for which column
	turns  map[*call]time.Time     // when each call for samples gives up its place to another
}

func transferTime(bytes int64, rate int) time.Duration {
	return time.Duration(float64(bytes) / float64(rate) * float64(time.Second))
}

func (r *rebuild) finished(ctx context.Context) bool {
	return len(r.haul.Chunks) >= r.k || r.stopped(ctx)
}

func (r *rebuild) run(ctx context.Context) {
	step := leastStep + transferTime(int64(r.haul.Header.Size), stepRate)
	r.bringIn(ctx, FromHolder, r.holders, step)
	r.bringIn(ctx, FromCustodian, r.custodians, step)
	r.bringIn(ctx, FromSamples, r.network.Connected, step)
	for looked, pause := false, leastStep; !r.finished(ctx); {
		if !looked && r.promptCalls(FromHolder) == 0 {
			looked = true
			r.lookAround(ctx)
			r.bringIn(ctx, FromCustodian, r.custodians, step)
		} else if len(r.calls) == 0 {
			return
		} else if r.work(ctx, pause, func() bool { return len(r.calls) == 0 }); len(r.calls) == 0 {
			continue
		}
		// A producer could let a call trickle on while light nodes get their samples. So
		// the node asks its peers for samples again and again. It does so less and less
		// often while a holder keeps up.
		r.bringIn(ctx, FromSamples, r.network.Connected, step)
		if pause *= 2; r.promptCalls(FromHolder) == 0 {
			pause = leastStep
		}
	}
}

// bringIn queues the peers of one source. It then works until none of their calls is
// on time, or for at most the given time.
func (r *rebuild) bringIn(ctx context.Context, source Source, peers func() []Peer, most time.Duration) {
	if r.finished(ctx) {
		return
	}
	// An unfinished queue of samplers is kept, so that those at its end get their
	// turn.
	if len(r.queues[source]) == 0 || source != FromSamples {
		r.queues[source], r.more[source] = r.slow.last(peers()), nil
	}
	r.work(ctx, most, func() bool { return r.promptCalls(source) == 0 })
}

// work keeps the peers of all sources busy until done returns true, or for at most
// the given time. It checks the chunks as soon as they could complete the block.
// That also bounds the memory that unchecked chunks take.
func (r *rebuild) work(ctx context.Context, most time.Duration, done func() bool) {
	for until := time.Now().Add(most); ; r.step(ctx, time.After(min(time.Until(until), leastStep/8))) {
		if len(r.haul.Chunks)+len(r.offered) >= r.k || len(r.unchecked) >= 2*r.k {
			r.check(ctx)
		}
		if r.finished(ctx) {
			return
		}
		r.askHolders(ctx)
		r.askForAny(ctx, FromCustodian, custodiansAtOnce, r.down.Portion())
		r.askForAny(ctx, FromSamples, samplersAtOnce, r.down.Window()/samplersAtOnce)
		if done() || !time.Now().Before(until) {
			return
		}
	}
}

func (r *rebuild) promptCalls(source Source) int {
	return r.count(func(c *call) bool {
		until, limited := r.turns[c]
		return c.source == source && !c.late && (!limited || time.Now().Before(until))
	})
}

// askHolders asks the first holder that keeps up. It begins with the last columns,
// because peers that are asked for any chunks begin with the first.
func (r *rebuild) askHolders(ctx context.Context) {
	for _, peer := range r.queues[FromHolder] {
		if r.failed[peer] != nil || r.count(func(c *call) bool { return c.peer == peer && c.late }) > 0 {
			continue
		}
		columns := slices.DeleteFunc(r.open(convert.Count(r.k)), func(column int) bool { return r.asked[asking{peer, column}] })
		columns = columns[max(0, len(columns)-min(r.room(), r.unasked())):]
		for _, column := range columns {
			r.asked[asking{peer, column}] = true
		}
		r.askFor(ctx, peer, FromHolder, columns)
	}
}

// unasked returns how many chunks the node still lacks, not counting those that it
// awaits from holders.
func (r *rebuild) unasked() int {
	lacking := r.k - len(r.haul.Chunks) - len(r.offered)
	for _, c := range r.calls {
		if c.source == FromHolder && !c.late {
			lacking -= len(c.request.Indices) - c.chunks
		}
	}
	return max(0, lacking)
}

// askForAny keeps atOnce peers of a source at work, each on whichever missing chunks
// it has. While a holder keeps up, this is only a trial, and each peer is asked
// once. The trial shows whether the holder is slow by comparison. Asking more would
// only fetch the holder's chunks twice.
func (r *rebuild) askForAny(ctx context.Context, source Source, atOnce, bytes int) {
	trial := r.promptCalls(FromHolder) > 0
	if trial && source == FromCustodian {
		atOnce = 1 // two may hold the same chunks
	}
	for r.promptCalls(source) < atOnce {
		queue := &r.queues[source]
		if len(*queue) == 0 && !trial {
			queue = &r.more[source]
		}
		if len(*queue) == 0 || trial && r.unasked() == 0 {
			return
		}
		peer := (*queue)[0]
		if *queue = (*queue)[1:]; r.failed[peer] != nil || r.count(func(c *call) bool { return c.peer == peer }) > 0 {
			continue
		}
		// The peer is told to leave out the verified chunks, and the unchecked ones that
		// it sent itself. Other peers' unchecked chunks are left out only in a trial.
		// Otherwise a liar's chunk could keep the real one from being sent.
		except := slices.Collect(maps.Keys(r.haul.Chunks))
		for _, offered := range r.unchecked {
			if trial || offered.from.peer == peer {
				except = append(except, offered.chunk.Index)
			}
		}
		r.ask(ctx, peer, source, Request{Any: min(r.k-len(r.haul.Chunks), r.chunksIn(bytes)), Indices: except})
		if source == FromSamples {
			r.turns[r.calls[len(r.calls)-1]] = time.Now().Add(leastStep)
		}
	}
}

func (r *rebuild) ended(c *call) {
	delete(r.turns, c)
	switch {
	case c.source == FromHolder && c.chunks == 0:
		// This holder does not have the whole block. If it has a part, it gives that
		// when it is asked for samples.
		r.queues[FromHolder] = slices.DeleteFunc(r.queues[FromHolder], func(holder Peer) bool { return holder == c.peer })
	case c.request.Any > 0 && c.chunks >= c.request.Any:
		r.more[c.source] = append(r.more[c.source], c.peer)
	}
}

func (r *rebuild) groups() []int { return convert.Count(min(Groups, r.haul.Header.Chunks())) }

func (r *rebuild) lookAround(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, leastStep)
	defer cancel()
	r.lookUp(ctx, r.haul.Header.Chain, r.haul.Header.Height, r.groups())
	r.network.FindHolders(ctx, r.haul.Header.Chain) // which connects to them
}

func (r *rebuild) custodians() (closestFirst []Peer) {
	ranks := make([][]Peer, Span(r.replicas))
	for _, group := range r.groups() {
		for rank, peer := range r.network.Custodians(Key(r.haul.Header.Chain, r.haul.Header.Height, group), len(ranks)) {
			ranks[rank] = append(ranks[rank], peer)
		}
	}
	seen := map[Peer]bool{}
	return slices.DeleteFunc(slices.Concat(ranks...), func(peer Peer) bool {
		again := seen[peer]
		seen[peer] = true
		return again
	})
}
