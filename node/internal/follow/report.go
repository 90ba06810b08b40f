package follow

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/store"
)

var (
	// ErrNotReached says that the node does not have a header yet.
	ErrNotReached = errors.New("the node has not got that far")
	// ErrPruned says that a block is past the retention or before the anchor.
	ErrPruned = errors.New("the node no longer keeps that block")
)

func (f *Follower) entry(height uint64) (chaindb.Entry, error) {
	f.mu.Lock()
	known, floor, head := f.known.Has(height), f.progress.Floor, f.headHeight()
	f.mu.Unlock()
	if !known && height >= floor {
		return chaindb.Entry{}, fmt.Errorf("%w: it lacks header %d, and its head is %d", ErrNotReached, height, head)
	}
	var e chaindb.Entry
	err := store.ErrNotFound
	if known {
		e, err = f.DB.Entry(height)
	}
	if errors.Is(err, store.ErrNotFound) {
		err = fmt.Errorf("%w: block %d is past the retention or before its anchor", ErrPruned, height)
	}
	return e, err
}

// Describe returns what a header alone says of its block.
func Describe(h chain.Header) api.Block {
	return api.Block{
		Height: h.Height, Hash: h.Hash(), Commitment: h.Commitment, StateRoot: h.RootAfter,
		Size: h.Size, Records: h.Records, Columns: h.Shape().Columns, Chunks: h.Chunks(), TimeMillis: h.Time,
	}
}

// Block describes the block at a height.
func (f *Follower) Block(height uint64) (api.Block, error) {
	// The status first, so that the entry is at least as new.
	status := look(f, func() api.Status { return f.statusOf(height) })
	e, err := f.entry(height)
	if err != nil {
		return api.Block{}, err
	}
	block := Describe(e.Header)
	block.Status, block.ReceivedAt, block.AvailableAt, block.BytesDownloaded = status, e.Received.UTC(), e.Available.UTC(), e.Downloaded
	block.Sources = api.Sources{Custodians: e.Sources[das.FromCustodian], Holders: e.Sources[das.FromHolder], Samples: e.Sources[das.FromSamples]}
	if !f.holdsBlocks() {
		block.Samples, block.Missing = append([]int{}, e.Samples...), []int{}
		if e.Available.IsZero() {
			block.Missing = slices.DeleteFunc(slices.Clone(block.Samples), e.Holds)
		}
	}
	return block, nil
}

// Status says how far the node has come.
func (f *Follower) Status() api.ChainStatus {
	f.mu.Lock()
	defer f.mu.Unlock()
	return api.ChainStatus{
		ID: f.Chain.ID, Head: f.headHeight(), Accepted: min(f.accepted(), f.headHeight()), Anchor: f.progress.Anchor,
		Oldest: f.known.From(1), Unavailable: f.countUnavailable(), InvalidFrom: f.fraud.Height,
	}
}

// countUnavailable needs mu.
func (f *Follower) countUnavailable() uint64 {
	blocks := slices.Clone(f.unavailable)
	if blocks.Remove(1, max(f.progress.Anchor, 1)-1); f.proof != nil {
		blocks.Remove(f.fraud.Height, blocks.Max())
	}
	return blocks.Count()
}

// Proof returns the chain's lowest fraud proof, or nil.
func (f *Follower) Proof() (*fraudproof.Proof, fraudproof.Fraud) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.proof, f.fraud
}

// Answered returns when a peer last gave its status of the chain.
func (f *Follower) Answered() time.Time { return look(f, func() time.Time { return f.answered }) }

// A node is behind when it has so many blocks to go, or is this much later than
// it should be with one.
const (
	backlogLimit = 32
	overdueLimit = 10 * time.Second
)

// Behind returns why the node does not keep up with the chain, or nil. That a
// producer cheated, or once withheld a block, is no fault of the node's.
func (f *Follower) Behind() error {
	f.mu.Lock()
	head, next, convicted := f.headHeight(), f.progress.Next(), f.proof != nil
	open := next // the lowest block with no verdict on its data
	for previous := uint64(0); open != previous; {
		previous, open = open, f.unavailable.FirstMissing(f.available.FirstMissing(open))
	}
	failing, following := f.unavailable.Max() > f.available.Max(), f.known.From(open)
	f.mu.Unlock()
	switch {
	case convicted || head == 0:
		return nil
	case next == 0 && f.TrustHeight > 0:
		return fmt.Errorf("no peer has the trusted header %d", f.TrustHeight)
	case next == 0:
		return errors.New("it has no anchor yet")
	case open+backlogLimit <= head:
		return fmt.Errorf("it is catching up: block %d is unchecked, and the head is %d", open, head)
	case failing:
		return errors.New("the newest block that it checked is unavailable")
	}
	if e, err := f.entry(following); err == nil && f.overdue(e.Received, f.Deadline) {
		return fmt.Errorf("block %d is still unchecked", open)
	}
	if e, err := f.entry(next); err == nil && !e.Available.IsZero() {
		if f.holdsBlocks() && f.overdue(e.Available, 0) && time.Since(f.Progress().Advanced) > overdueLimit {
			return fmt.Errorf("it has block %d but cannot run it", next)
		} else if !f.holdsBlocks() && f.overdue(e.Available, f.Chain.Network.FraudWindow) && time.Since(f.Progress().Advanced) > overdueLimit {
			return fmt.Errorf("no full node that it reaches has executed block %d", next)
		}
	}
	return nil
}

func (f *Follower) overdue(since time.Time, allowed time.Duration) bool {
	return time.Since(since) > allowed+overdueLimit && time.Since(f.started) > overdueLimit
}

func (f *Follower) addGauges() {
	gauge := func(name, help string, read func(api.ChainStatus) uint64) {
		f.Metrics.Gauge(name, help, func() int64 { return int64(read(f.Status())) })
	}
	gauge("head_height", "The highest header.", func(s api.ChainStatus) uint64 { return s.Head })
	gauge("accepted_height", "The highest accepted block.", func(s api.ChainStatus) uint64 { return s.Accepted })
	gauge("anchor_height", "The block that the node started from.", func(s api.ChainStatus) uint64 { return s.Anchor })
	gauge("invalid_height", "The height that a fraud proof convicts, or 0.", func(s api.ChainStatus) uint64 { return s.InvalidFrom })
	gauge("unavailable_blocks", "Blocks whose data is still missing after the deadline.", func(s api.ChainStatus) uint64 { return s.Unavailable })
	f.Metrics.Gauge("custody_bytes", "Chunks in custody, as counted against the quota.", f.DB.CustodyBytes)
}
