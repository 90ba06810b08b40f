package chaindb

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/store"
)

const (
	// A whole block is stored unencoded, as runs of columns of about partSize.
	partSize = 1 << 20
	// chunkOverhead is what a chunk's key and framing add to it on disk.
	chunkOverhead = 96
)

func (db *DB) commitmentsKey(e Entry) string { return db.key("data", e.Header.Height) + "/commitments" }

func (db *DB) dataKey(e Entry, kind string, number int) string {
	return fmt.Sprintf("%s/%s/%04x", db.key("data", e.Header.Height), kind, number)
}

func columnsPerPart(shape savid.Shape) int { return max(1, partSize/shape.ChunkSize()) }

// Cost returns what it would add to the disk to store so many more chunks.
func (e Entry) Cost(chunks int) int64 {
	shape := e.Header.Shape()
	cost := int64(chunks) * int64(shape.ChunkSize()+chunkOverhead)
	if chunks > 0 && !e.HasData() {
		cost += int64(shape.CommitmentsSize())
	}
	return cost
}

// DataSize returns what the block's stored data takes on disk.
func (e Entry) DataSize() int64 {
	if shape := e.Header.Shape(); e.Whole {
		return int64(shape.CommitmentsSize()) + int64(shape.Columns)*int64(shape.ChunkSize())
	}
	return Entry{Header: e.Header}.Cost(len(e.Held))
}

// PutChunks stores those of the verified chunks that the entry lacks, and
// returns their [Entry.Cost].
func (b *Batch) PutChunks(e *Entry, commitments *savid.Commitments, chunks []savid.Chunk) (cost int64) {
	chunks = slices.DeleteFunc(slices.Clone(chunks), func(chunk savid.Chunk) bool { return e.Whole || e.Holds(chunk.Index) })
	if cost = e.Cost(len(chunks)); cost > 0 && !e.HasData() {
		b.inner.Put(b.db.commitmentsKey(*e), commitments.Bytes())
	}
	for _, chunk := range chunks {
		b.inner.Put(b.db.dataKey(*e, "chunk", chunk.Index), chunk.Entries)
		e.Held = append(e.Held, chunk.Index)
	}
	slices.Sort(e.Held)
	return cost
}

// PutBlock stores a whole block in place of any chunks of it.
func (b *Batch) PutBlock(e *Entry, block *chain.Block) error {
	shape := block.Matrix.Shape()
	b.DropData(e)
	b.inner.Put(b.db.commitmentsKey(*e), block.Commitments.Bytes())
	for indices := range slices.Chunk(convert.Count(shape.Columns), columnsPerPart(shape)) {
		run, err := block.Matrix.Chunks(indices)
		if err != nil {
			return err
		}
		part := make([]byte, 0, len(run)*shape.ChunkSize())
		for _, column := range run {
			part = append(part, column.Entries...)
		}
		b.inner.Put(b.db.dataKey(*e, "part", run[0].Index/columnsPerPart(shape)), part)
	}
	e.Whole, b.blocks = true, append(b.blocks, block)
	return nil
}

// DropData deletes a block's commitments, chunks and parts.
func (b *Batch) DropData(e *Entry) {
	if e.HasData() {
		b.inner.Delete(b.db.commitmentsKey(*e))
	}
	for _, index := range e.Held {
		b.inner.Delete(b.db.dataKey(*e, "chunk", index))
	}
	for shape, part := e.Header.Shape(), 0; e.Whole && part*columnsPerPart(shape) < shape.Columns; part++ {
		b.inner.Delete(b.db.dataKey(*e, "part", part))
	}
	e.Held, e.Whole, e.CustodyBytes = nil, false, 0
}

// Commitments returns a block's encoded column commitments.
func (db *DB) Commitments(e Entry) ([]byte, error) { return db.getData(e, db.commitmentsKey(e)) }

// Chunks returns those of the chunks with the given ascending indices that are stored
// or can be computed. If it could not read one that the entry lists, it also returns
// an error.
func (db *DB) Chunks(ctx context.Context, e Entry, indices []int) (chunks []savid.Chunk, err error) {
	if !e.Whole {
		for _, index := range indices {
			if !e.Holds(index) {
				continue
			}
			if entries, failure := db.getData(e, db.dataKey(e, "chunk", index)); failure == nil {
				chunks = append(chunks, savid.Chunk{Index: index, Entries: entries})
			} else {
				err = failure
			}
		}
		return chunks, err
	}
	end, _ := slices.BinarySearch(indices, e.Header.Chunks())
	if indices = indices[:end]; end == 0 || indices[end-1] < e.Header.Shape().Columns {
		return db.columns(e, indices)
	}
	err = db.inTurn(ctx, func() error {
		block, err := db.Block(e)
		if err == nil {
			chunks, err = block.Matrix.Chunks(indices)
		}
		return err
	})
	return chunks, err
}

// inTurn runs work once one of a few slots is free. Otherwise peers' requests could
// take every core, and a block's worth of memory each.
func (db *DB) inTurn(ctx context.Context, work func() error) error {
	select {
	case db.coding <- struct{}{}:
		defer func() { <-db.coding }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (db *DB) columns(e Entry, indices []int) (columns []savid.Chunk, err error) {
	shape := e.Header.Shape()
	perPart, size := columnsPerPart(shape), shape.ChunkSize()
	var part []byte
	for i, index := range indices {
		if i == 0 || index/perPart != indices[i-1]/perPart {
			var failure error
			part, failure = db.getData(e, db.dataKey(e, "part", index/perPart))
			err = errors.Join(err, failure)
		}
		if end := (index%perPart + 1) * size; end <= len(part) {
			columns = append(columns, savid.Chunk{Index: index, Entries: slices.Clone(part[end-size : end])}) // a slice would keep the whole part in memory
		}
	}
	return columns, err
}

// Block returns a block that is stored whole.
func (db *DB) Block(e Entry) (*chain.Block, error) {
	if !e.Whole {
		return nil, store.ErrNotFound
	}
	// Blocks with the same bytes, as empty ones are, share one commitment.
	cached, ok := db.blocks.get(e.Header.Commitment)
	if !ok {
		loaded, err, _ := db.loads.Do(db.commitmentsKey(e), func() (any, error) { return db.load(e) })
		if err != nil {
			return nil, err
		}
		cached = loaded.(*chain.Block)
		db.blocks.add(cached)
	}
	return &chain.Block{Header: e.Header, Matrix: cached.Matrix, Commitments: cached.Commitments}, nil
}

func (db *DB) load(e Entry) (*chain.Block, error) {
	shape, block := e.Header.Shape(), &chain.Block{Header: e.Header}
	encoded, err := db.Commitments(e)
	if err != nil {
		return nil, err
	}
	if block.Commitments, err = savid.ParseCommitments(shape, e.Header.Commitment, encoded); err != nil {
		return nil, err
	}
	columns, err := db.columns(e, convert.Count(shape.Columns))
	if err == nil {
		block.Matrix, err = savid.Decode(shape, columns)
	}
	return block, err
}
