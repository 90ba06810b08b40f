// Package room keeps one chain's work within its share of the node's memory and
// its quota of the disk, and says when the chain waits for either. Start at
// [NewHouse] and [House.Room].
package room

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/shares"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

const (
	// longWait is a wait for memory that is worth a warning.
	longWait = 5 * time.Second
	// lookAgain is how often a chain at its quota checks whether pruning has made room.
	lookAgain = time.Second

	overShare = "over_share" // the code of that warning
)

// House is the memory that all of a node's chains share. It has one pool for fetching
// blocks and another for running them, so that blocks that never arrive do not hold up
// those that have.
type House struct {
	costs      costs
	fetch, run *shares.Pool
}

// NewHouse returns the house of a node that follows so many chains. A light node gives
// the bits of confidence that it samples for. A node that takes whole blocks gives 0.
func NewHouse(network *chain.Network, chains, sampleBits int) *House {
	c := newCosts(network, sampleBits)
	// One chain may take half of the common part, and that half must hold the largest
	// job.
	pool := func(largest int64) *shares.Pool {
		return shares.NewPool(privateMemory, max(2*largest, leastCommonMemory), chains)
	}
	return &House{costs: c, fetch: pool(c.fetching(c.largest)), run: pool(c.running(c.largest))}
}

// Room is one chain's part of a [House]. It is safe for concurrent use.
type Room struct {
	records    *records.Chain
	costs      costs
	fetch, run *shares.Share

	mu       sync.Mutex
	promised int64          // disk for the blocks that are being fetched
	blocked  map[uint64]int // how many wait for disk, by height
	slow     int            // jobs that have waited long for memory, and are not done
	cut      struct {       // how often the next block's download was cut off for others
		height uint64
		times  int
	}
}

// Room returns a chain's room.
func (h *House) Room(held *records.Chain) *Room {
	return &Room{records: held, costs: h.costs, fetch: h.fetch.Share(), run: h.run.Share(), blocked: map[uint64]int{}}
}

// Fetch runs an attempt at a block's data once the chain has room for it.
func (r *Room) Fetch(ctx context.Context, e chaindb.Entry, attempt func(context.Context) error) error {
	height, disk := e.Header.Height, max(0, r.costs.stored(e.Header)-e.DataSize())
	if err := r.promise(ctx, height, disk); err != nil {
		return err
	}
	defer r.locked(func() { r.promised -= disk })
	job := shares.Job{Bytes: r.costs.fetching(e.Header), Height: height, Turn: r.costs.turn(e.Header)}
	// Each time that the next block is cut off, its turn doubles. Otherwise it might
	// never finish on a slow link.
	r.locked(func() {
		if r.cut.height == height {
			job.Turn <<= min(r.cut.times, 8)
		}
	})
	return r.do(ctx, r.fetch, job, func(ctx context.Context) error {
		err := attempt(ctx)
		if errors.Is(context.Cause(ctx), shares.ErrTurnOver) && height == r.records.Progress().Next() {
			r.locked(func() {
				if r.cut.height != height {
					r.cut.height, r.cut.times = height, 0
				}
				r.cut.times++
			})
		}
		return err
	})
}

// Run runs a block once the chain has room for that. What a block adds to the
// ledger is not known beforehand, so it may take the chain over its quota.
func (r *Room) Run(ctx context.Context, header chain.Header, work func(context.Context) error) error {
	if err := r.promise(ctx, header.Height, 0); err != nil {
		return err
	}
	return r.do(ctx, r.run, shares.Job{Bytes: r.costs.running(header), Height: header.Height}, work)
}

// Page fetches and stores a page of the ledger before a block, once the chain has
// room for that.
func (r *Room) Page(ctx context.Context, height uint64, work func(context.Context) error) error {
	if err := r.promise(ctx, height, 0); err != nil {
		return err
	}
	return r.do(ctx, r.fetch, shares.Job{Bytes: pageMemory, Height: height}, work)
}

func (r *Room) locked(work func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	work()
}

// promise waits until so many more bytes fit the quota, and sets them aside.
func (r *Room) promise(ctx context.Context, height uint64, bytes int64) error {
	held := r.records
	for waited := false; ; waited = true {
		changed, progress := held.Changed(), held.Progress()
		if height < progress.Floor {
			return records.ErrOvertaken
		}
		if r.take(bytes, height == progress.Next()) {
			return nil
		}
		if !waited {
			r.block(height, 1)
			defer r.block(height, -1)
		}
		if !broadcast.Wait(ctx, lookAgain, changed) {
			return ctx.Err()
		}
	}
}

// take sets bytes aside if they fit the quota. A block that is not the next must leave
// room for the largest block. Otherwise later blocks could fill the quota, and then
// wait for ever for the next one.
func (r *Room) take(bytes int64, isNext bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	needed := r.promised + bytes
	if !isNext {
		needed += r.costs.stored(r.costs.largest)
	}
	fits := r.records.HasRoom(needed)
	if fits {
		r.promised += bytes
	}
	return fits
}

func (r *Room) block(height uint64, change int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.blocked[height] += change; r.blocked[height] == 0 {
		delete(r.blocked, height)
	}
}

// do runs work within a share of memory. It raises a warning once the job has waited
// long, and clears it when all jobs that waited long are done.
func (r *Room) do(ctx context.Context, share *shares.Share, job shares.Job, work func(context.Context) error) error {
	held, warned := r.records, make(chan struct{})
	warning := time.AfterFunc(longWait, func() {
		defer close(warned)
		r.locked(func() {
			r.slow++
			held.Warnings.Raise(overShare, held.Chain.Name, fmt.Sprintf(
				"the chain's blocks need more memory than its share, so they wait their turn; block %d has waited for %s", job.Height, longWait))
		})
	})
	inTime := sync.OnceValue(warning.Stop)
	defer func() {
		if inTime() {
			return
		}
		<-warned
		r.locked(func() {
			if r.slow--; r.slow == 0 {
				held.Warnings.Clear(overShare, held.Chain.Name)
			}
		})
	}()
	return share.Do(ctx, job, func(ctx context.Context) error {
		inTime()
		return work(ctx)
	})
}

// Reason says what the block at a height is waiting for here, if anything.
func (r *Room) Reason(height uint64) verdict.Reason {
	var blocked bool
	if r.locked(func() { blocked = r.blocked[height] > 0 }); blocked || !r.records.HasRoomForHeaders() {
		return verdict.Reason{Kind: verdict.OverQuota, Height: height, Detail: r.records.DescribeQuota()}
	}
	if r.fetch.Waiting(height) || r.run.Waiting(height) {
		return verdict.Reason{Kind: verdict.AwaitingTurn, Height: height}
	}
	return verdict.Reason{}
}
