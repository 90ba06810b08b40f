// Package records is what a node itself holds of one chain: its headers, the status of
// each block, its progress and its fraud proof. It keeps the home and the copy in
// memory in step, and decides nothing. Start at [Open].
//
// A header is first stored and then released. The node serves a header, and fetches
// its block, only once it is released.
package records

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/telemetry"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// Config is what every part of a chain's work has at hand.
type Config struct {
	Chain   *chain.Chain
	DB      *chaindb.DB
	Log     *slog.Logger
	Metrics telemetry.Chain
	Events  *telemetry.Feed
	// Warnings shows where the node does less than its job.
	Warnings *telemetry.Warnings
	Now      func() verdict.Time
	Quota    int64 // bytes on disk; 0 for no limit
}

// Chain is the records of one chain. It is safe for concurrent use.
type Chain struct {
	Config
	changed broadcast.Signal

	advancing sync.Mutex // held across a write of progress or the proof, and taken before mu
	// unsaved says that the proof could not be written. The node then stores no header
	// until the proof is on disk. Otherwise a restart could find the headers of two
	// forks without the proof, and take them for one chain.
	unsaved atomic.Bool

	mu          sync.Mutex
	progress    chaindb.Progress
	known       heights.Set // headers on disk
	available   heights.Set
	unavailable heights.Set
	untried     heights.Set   // blocks that nobody has taken on yet
	head        *chain.Header // the highest that is released
	early       chain.Header  // the lowest that was refused for its time
	proof       *fraudproof.Proof
	fraud       fraudproof.Fraud // its height is 0 without a proof
}

// Open loads a chain from the home.
func Open(config Config) (*Chain, error) {
	c := &Chain{Config: config}
	c.Log = c.Log.With("chain", c.Chain.Name)
	if err := c.load(); err != nil {
		return nil, err
	}
	c.addGauges()
	return c, nil
}

func (c *Chain) load() (err error) {
	if c.progress, err = c.DB.Progress(); err != nil {
		return err
	}
	if kept, err := c.DB.Proof(); err != nil {
		return err
	} else if kept != nil {
		if c.proof, err = fraudproof.Parse(kept); err == nil {
			c.fraud, err = c.proof.Check(c.Chain.Network)
		}
		if err != nil {
			return fmt.Errorf("the stored fraud proof: %w", err)
		}
	}
	var ahead heights.Set
	now := c.Now().Wall
	err = c.DB.Load(func(e chaindb.Entry) {
		height := e.Header.Height
		c.known.Add(height, height)
		if c.head = &e.Header; stampedAhead(e, now) {
			ahead.Add(height, height)
		}
		switch {
		case !e.Available.IsZero():
			c.available.Add(height, height)
		case e.Unavailable:
			c.unavailable.Add(height, height)
		default:
			c.untried.Add(height, height)
		}
	})
	if err == nil {
		c.repairTimes(context.Background(), ahead)
	}
	return err
}

// Changed returns a channel that is closed at the next change.
func (c *Chain) Changed() <-chan struct{} { return c.changed.Next() }

// change runs edit under mu, and wakes whoever waits.
func (c *Chain) change(edit func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	edit()
	c.changed.Notify()
}

// Snapshot returns the records as the rules take them.
func (c *Chain) Snapshot() verdict.Records {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := verdict.Records{
		Anchor: c.progress.Anchor, Next: c.progress.Next(), Convicted: c.fraud.Height, Block: c.times,
		Known: slices.Clone(c.known), Available: slices.Clone(c.available), Unavailable: slices.Clone(c.unavailable),
	}
	r.Early.Height, r.Early.Signed = c.early.Height, Signed(c.early)
	return r
}

func (c *Chain) times(height uint64) (verdict.Block, bool) {
	e, err := c.DB.Entry(height)
	if err != nil {
		return verdict.Block{}, false
	}
	return verdict.Block{Signed: Signed(e.Header), Received: e.Received, Available: e.Available}, true
}

// Signed returns the time in a header.
func Signed(header chain.Header) time.Time {
	const latest = 1 << 48 // the year 10889; later ones must not wrap round into the past
	return time.UnixMilli(int64(min(header.Time, latest)))
}

// emit needs mu.
func (c *Chain) emit(kind string, height uint64) {
	c.Events.Publish(c.event(kind, height))
}
