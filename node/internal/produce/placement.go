package produce

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/headers"
)

const (
	// trackedBlocks are those whose placement the producer remembers.
	trackedBlocks = 1024
	// placementWait is how long a submitter waits for others to hold its block, on top
	// of the block's placement time.
	placementWait = 30 * time.Second
	// The pause between two questions to a full node grows from the first to the last.
	firstAskPause, lastAskPause = 50 * time.Millisecond, time.Second
	// placeAgainPause lies between two tries to place a block that someone waits for.
	placeAgainPause = 5 * time.Second
)

// ErrNotPlaced says that a block is published, and that only the producer may have it.
var ErrNotPlaced = errors.New("too few others hold the block")

var errNobodyToHold = fmt.Errorf("%w: it requires placement, and is in touch with no full node or custodian", ErrBusy)

// holding is what others have said that they hold of one block.
type holding struct {
	changed broadcast.Signal

	mu       sync.Mutex
	known    api.Placement
	placing  int       // tries under way
	placedAt time.Time // when the last one ended
	gainedAt time.Time // when a group last got its first custodian
	askAt    map[das.Peer]time.Time
}

func newHoldings() *lru.Cache[uint64, *holding] {
	holdings, _ := lru.New[uint64, *holding](trackedBlocks) // fails only for a size below 1
	return holdings
}

func (p *Producer) holdingOf(header chain.Header) *holding {
	fresh := &holding{known: api.Placement{Needed: header.Shape().Columns}, askAt: map[das.Peer]time.Time{}}
	if kept, found, _ := p.holdings.PeekOrAdd(header.Height, fresh); found {
		return kept
	}
	return fresh
}

func (h *holding) change(edit func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	edit()
	h.known.Rebuildable = h.known.Chunks >= h.known.Needed || h.known.FullNode
	h.changed.Notify()
}

// note takes in how far a try has come, unless an earlier one came further.
func (h *holding) note(now das.Progress) {
	h.change(func() {
		if now.Chunks > h.known.Chunks {
			h.gainedAt = time.Now()
		}
		if now.Chunks >= h.known.Chunks {
			h.known.Copies, h.known.Wanted, h.known.Chunks = now.Placed, now.Wanted, now.Chunks
		}
	})
}

func (h *holding) lastGain() time.Time {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.gainedAt
}

func (h *holding) placement() api.Placement {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.known
}

// place gives a block to its custodians, and notes what they acknowledge. It calls
// ready, perhaps more than once, when samplers may begin.
func (p *Producer) place(ctx context.Context, block *chain.Block, ready func()) (das.Placement, error) {
	h := p.holdingOf(block.Header)
	h.change(func() { h.placing++ })
	defer h.change(func() { h.placing, h.placedAt = h.placing-1, time.Now() })
	return p.config.Chunks.PlaceWatching(ctx, block, func(now das.Progress) {
		if h.note(now); now.Ready {
			ready()
		}
	})
}

// nobodyToHold reports whether placement is required and no peer could hold a block.
// The producer then takes no blobs, since it would publish them and still have to tell
// their submitters to send them again.
func (p *Producer) nobodyToHold() bool {
	peers := p.config.Peers
	return p.config.RequirePlacement &&
		(len(peers.Connected()) == 0 || len(peers.FullNodes())+len(peers.Custodians(p.Records.Chain.ID[:], 1)) == 0)
}

// placementOf says how far a published block is placed. If placement is required,
// it waits until others could rebuild the block, and else fails with [ErrNotPlaced].
func (p *Producer) placementOf(ctx context.Context, height uint64) (api.Placement, error) {
	e, err := p.Records.Entry(height)
	if err != nil {
		return api.Placement{}, err
	}
	h := p.holdingOf(e.Header)
	if p.config.RequirePlacement {
		p.awaitHolders(ctx, e.Header, h)
	}
	known := h.placement()
	if p.config.RequirePlacement && !known.Rebuildable {
		return known, fmt.Errorf("%w: the data is in block %d, but no full node has said that it has run it, and custodians have acknowledged %d of the %d chunks that rebuild it",
			ErrNotPlaced, height, known.Chunks, known.Needed)
	}
	return known, nil
}

// awaitHolders asks full nodes and places the block again, until others hold it or the
// time is up. All who wait for one block share that work: whoever finds a step due
// takes it.
func (p *Producer) awaitHolders(ctx context.Context, header chain.Header, h *holding) {
	var steps sync.WaitGroup
	defer steps.Wait()
	ctx, cancel := context.WithTimeout(ctx, placementWait+das.PlacementTime(header))
	defer cancel()
	for began := time.Now(); ; {
		changed, pause := h.changed.Next(), min(firstAskPause+time.Since(began)/10, lastAskPause)
		if h.placement().Rebuildable {
			return
		}
		for _, peer := range h.dueToAsk(p.config.Peers.FullNodes()) {
			steps.Go(func() { p.askFullNode(ctx, peer, header, h, pause) })
		}
		if h.dueToPlace() {
			steps.Go(func() { p.placeAgain(ctx, header.Height) })
		}
		if !broadcast.Wait(ctx, pause, changed) {
			return
		}
	}
}

func (h *holding) dueToAsk(peers []das.Peer) (due []das.Peer) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, peer := range peers {
		if now := time.Now(); !now.Before(h.askAt[peer]) {
			h.askAt[peer], due = now.Add(headers.PollTimeout), append(due, peer)
		}
	}
	return due
}

func (p *Producer) askFullNode(ctx context.Context, peer das.Peer, header chain.Header, h *holding, pause time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, headers.PollTimeout)
	defer cancel()
	status, err := p.config.Peers.Status(ctx, peer, header.Chain, header.Height, 0)
	if err == nil && status.Executed != nil && status.Executed.Hash() == header.Hash() {
		h.change(func() { h.known.FullNode, h.askAt = true, map[das.Peer]time.Time{} })
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.askAt[peer] = time.Now().Add(pause)
}

func (h *holding) dueToPlace() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.placing > 0 || time.Since(h.placedAt) < placeAgainPause {
		return false
	}
	h.placedAt = time.Now()
	return true
}

// placeAgain offers a block to custodians once more. Some may have come since, or the
// producer may have restarted and forgotten what they hold. If it fails, the submitter
// is told how little is held.
func (p *Producer) placeAgain(ctx context.Context, height uint64) {
	if len(p.config.Peers.Custodians(p.Records.Chain.ID[:], 1)) == 0 {
		return
	}
	if block, err := p.stored(height); err == nil {
		_, _ = p.place(ctx, block, func() {})
	}
}
