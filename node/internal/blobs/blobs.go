// Package blobs reads verified blobs out of blocks, from the home or from peers.
// Start at [Reader].
package blobs

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/inclusion"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/savid"
)

// A reader who has an id from the producer may be quicker than gossip. So a node
// waits this long for a height that is at most this far ahead, and as long for
// a block to be accepted if it reads no other.
const (
	aheadWait   = 5 * time.Second
	aheadBlocks = 16
)

var (
	// ErrDisproved says that verified data shows that there is no such blob.
	ErrDisproved = errors.New("there is no such blob")
	// ErrNotAccepted says that the node has not accepted a block, but may yet do so.
	ErrNotAccepted = errors.New("the node has not accepted that block yet")
	// ErrInvalid says that the node will never accept a block.
	ErrInvalid = errors.New("a fraud proof covers that block")
)

// Reader reads one chain's blobs. It is safe for concurrent use.
type Reader struct {
	Records *records.Chain
	Inbox   *headers.Inbox
	Judge   *judge.Judge
	Chunks  *das.Client
	// OnlyAccepted refuses to read a block that is not accepted.
	OnlyAccepted bool
}

// Accepted returns nil if the node has accepted the block at a height, and else
// [ErrNotAccepted], [ErrInvalid], or [records.ErrPruned] if it has skipped it.
func (f *Reader) Accepted(height uint64) error {
	// The anchor is read first. Otherwise a block that is accepted in between could be
	// mistaken for a skipped one.
	anchor := f.Records.Progress().Anchor
	switch status := f.Records.StatusOf(height); {
	case status == api.Invalid:
		_, fraud := f.Records.Proof()
		return fmt.Errorf("%w: the chain is invalid from block %d", ErrInvalid, fraud.Height)
	// A producer's own block does not count as accepted until it is published.
	case status == api.Accepted && height <= f.Records.HeadHeight():
		return nil
	case height < anchor:
		return fmt.Errorf("%w: block %d is before its anchor, %d", records.ErrPruned, height, anchor)
	}
	return fmt.Errorf("%w: it was asked for block %d, and has accepted up to %d", ErrNotAccepted, height, f.Records.Status().Accepted)
}

// OrExpired turns a failure to get a block into [records.ErrPruned] if the block
// is past the retention, since waiting would not help.
func (f *Reader) OrExpired(height uint64, err error) error {
	if (errors.Is(err, das.ErrUnavailable) || errors.Is(err, records.ErrNotReached)) && f.Judge.Expired(height) {
		return fmt.Errorf("%w: block %d is past the retention, and no peer gives it", records.ErrPruned, height)
	}
	return err
}

// blockReader reads verified bytes of one block, from disk where it can.
type blockReader struct {
	*Reader
	entry chaindb.Entry
	haul  *das.Haul
}

func (f *Reader) reader(ctx context.Context, height uint64) (blockReader, error) {
	waiting, cancel := context.WithTimeout(ctx, aheadWait)
	defer cancel()
	for {
		changed := f.Records.Changed()
		e, err := f.Records.Entry(height)
		if err = f.OrExpired(height, err); err == nil && fraudproof.AgainstHeader(f.Records.Chain, e.Header) != nil {
			err = fmt.Errorf("%w: the header of block %d breaks the rules, so nobody keeps its data", das.ErrUnavailable, height)
		}
		unknown := errors.Is(err, records.ErrNotReached)
		if f.OnlyAccepted && (err == nil || f.Records.Convicted(height)) {
			err = f.Accepted(height)
		}
		if !errors.Is(err, records.ErrNotReached) && !errors.Is(err, ErrNotAccepted) || height > f.Records.HeadHeight()+aheadBlocks {
			return blockReader{f, e, &das.Haul{Header: e.Header}}, err
		}
		if unknown {
			f.Inbox.Expect()
		}
		if !broadcast.Wait(waiting, aheadWait/10, changed) {
			return blockReader{}, err
		}
	}
}

func (r blockReader) read(ctx context.Context, offset, length int) ([]byte, error) {
	if uint64(offset+length) > r.entry.Header.Size {
		return nil, fmt.Errorf("%w: its record points outside block %d", ErrDisproved, r.entry.Header.Height)
	}
	var columns []int
	for _, column := range das.Columns(r.entry.Header, offset, length) {
		if _, has := r.haul.Chunks[column]; !has {
			columns = append(columns, column)
		}
	}
	r.Records.AddHeld(ctx, r.Chunks, r.haul, r.entry, columns)
	data, err := r.Chunks.Read(ctx, r.haul, offset, length)
	if height := r.entry.Header.Height; r.OnlyAccepted && r.Records.Convicted(height) { // a proof may have come during a long read
		return nil, r.Accepted(height)
	}
	if errors.As(err, new(*savid.NotBytesError)) {
		err = fmt.Errorf("%w: in block %d, %w", ErrDisproved, r.entry.Header.Height, err)
	} else if ctx.Err() == nil {
		err = r.OrExpired(r.entry.Header.Height, err)
	}
	return data, err
}

// Blob returns the blob that an id names.
func (f *Reader) Blob(ctx context.Context, id chain.BlobID) ([]byte, error) {
	r, err := f.readerFor(ctx, id)
	if err != nil {
		return nil, err
	}
	return r.blob(ctx, id)
}

// Proof returns a file that proves that the blob with this id is in its block.
func (f *Reader) Proof(ctx context.Context, id chain.BlobID) ([]byte, error) {
	r, err := f.readerFor(ctx, id)
	if err == nil {
		_, err = r.blob(ctx, id) // this leaves the blob's columns in the haul
	}
	if err != nil {
		return nil, err
	}
	proof, err := inclusion.ProveBlob(id, r.entry.Header, r.haul.Commitments, r.haul.Chunks)
	if err != nil {
		return nil, err
	}
	return proof.File()
}

func (f *Reader) readerFor(ctx context.Context, id chain.BlobID) (blockReader, error) {
	if id.Height == 0 || id.Height > chain.MaxHeight {
		return blockReader{}, fmt.Errorf("%w: no block has the height %d", ErrDisproved, id.Height)
	}
	return f.reader(ctx, id.Height)
}

func (r blockReader) blob(ctx context.Context, id chain.BlobID) ([]byte, error) {
	if count := r.entry.Header.Records; id.Record >= count {
		return nil, fmt.Errorf("%w: block %d has %d records", ErrDisproved, id.Height, count)
	}
	encoded, err := r.read(ctx, int(id.Record)*chain.RecordSize, chain.RecordSize)
	if err != nil {
		return nil, err
	}
	record, err := chain.ParseRecord(encoded)
	if err != nil || record.Blob == nil {
		return nil, fmt.Errorf("%w: record %d of block %d is not a blob's", ErrDisproved, id.Record, id.Height)
	}
	blob, err := r.read(ctx, int(record.Blob.Start), int(record.Blob.Length))
	if err == nil && !id.Matches(blob) {
		return nil, fmt.Errorf("%w: record %d of block %d is of a blob with another hash", ErrDisproved, id.Record, id.Height)
	}
	return blob, err
}

// Blobs returns a block's blobs in a namespace, or all if that is empty. Of an
// invalid block it leaves out those whose records make no sense.
func (f *Reader) Blobs(ctx context.Context, height uint64, namespace string) ([]api.Blob, error) {
	r, err := f.reader(ctx, height)
	if err != nil {
		return nil, err
	}
	header := r.entry.Header
	encoded, err := r.read(ctx, 0, int(header.Records)*chain.RecordSize)
	if err != nil {
		return nil, err
	}
	var indices []int
	var extents []chain.Extent
	end := uint64(len(encoded))
	for index := range int(header.Records) {
		record, err := chain.ParseRecord(encoded[index*chain.RecordSize:][:chain.RecordSize])
		// Without overlaps, the blobs together are no larger than their block.
		if blob := record.Blob; err == nil && blob != nil && uint64(blob.Start) >= end && uint64(blob.Start)+uint64(blob.Length) <= header.Size {
			if end = uint64(blob.Start) + uint64(blob.Length); namespace == "" || blob.Namespace == namespace {
				indices, extents = append(indices, index), append(extents, *blob)
			}
		}
	}
	blobs := make([]api.Blob, 0, len(extents))
	for len(extents) > 0 {
		run := adjoining(extents)
		start := int(run[0].Start)
		data, err := r.read(ctx, start, int(run[len(run)-1].Start+run[len(run)-1].Length)-start)
		if err != nil {
			return nil, err
		}
		for _, extent := range run {
			blob := data[int(extent.Start)-start:][:extent.Length]
			blobs = append(blobs, api.Blob{ID: header.BlobID(indices[len(blobs)], blob), Namespace: extent.Namespace, Size: len(blob), Data: blob})
		}
		extents = extents[len(run):]
	}
	return blobs, nil
}

// adjoining returns the leading extents that are worth one fetch together.
func adjoining(extents []chain.Extent) []chain.Extent {
	const gap = 4 << 10
	n := 1
	for n < len(extents) && extents[n].Start <= extents[n-1].Start+extents[n-1].Length+gap {
		n++
	}
	return extents[:n]
}
