package produce

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/store"
)

var (
	// ErrTooLarge says that no block could hold a batch.
	ErrTooLarge = errors.New("the blobs do not fit one block")
	// ErrKeyReused says that an idempotency key came before, with other blobs.
	ErrKeyReused = errors.New("the idempotency key was used before, for other blobs")
)

// A batch is the blobs of one submission.
type batch struct {
	blobs []api.Submission
	ids   []chain.BlobID // without chain, height and record
	// Where they went; its key is zero if the client gave none.
	chaindb.Keyed
}

func newBatch(key string, blobs []api.Submission) *batch {
	b, content := &batch{blobs: blobs}, sha256.New()
	for _, blob := range blobs {
		id := chain.Header{}.BlobID(0, blob.Data)
		b.ids = append(b.ids, id)
		content.Write(slices.Concat([]byte{byte(len(blob.Namespace))}, []byte(blob.Namespace), id.Digest[:]))
	}
	if key != "" {
		b.Key, b.Content = sha256.Sum256([]byte(key)), chain.Hash(content.Sum(nil))
	}
	return b
}

func (b *batch) hasKey() bool { return b != nil && b.Key != chain.Hash{} }

// SubmitBlobs puts one or more blobs into one block, in order, and returns once
// that is on disk and published. If the key is not empty and came before, nothing
// is added, and the ids are those of the first time.
func (p *Producer) SubmitBlobs(ctx context.Context, key string, blobs []api.Submission) ([]api.Receipt, error) {
	var size int64
	for _, blob := range blobs {
		if size += int64(chain.RecordSize + len(blob.Data)); len(blob.Namespace) > chain.MaxNamespaceSize {
			return nil, fmt.Errorf("a namespace is longer than %d bytes", chain.MaxNamespaceSize)
		}
	}
	if size > p.queue.blockSize {
		return nil, fmt.Errorf("%w: with %d bytes for each one's record they have %d bytes, and a block at most %d",
			ErrTooLarge, chain.RecordSize, size, p.queue.blockSize)
	}
	own := newBatch(key, blobs)
	first, err := p.submit(ctx, &submission{batch: own, size: size})
	if err != nil {
		return nil, err
	}
	where := first.batch.Keyed
	placement, err := p.placementOf(ctx, where.Height)
	if err != nil {
		return nil, err
	}
	receipts := make([]api.Receipt, len(blobs))
	for i, id := range own.ids {
		id.Chain, id.Height, id.Record = [8]byte(p.Records.Chain.ID[:]), where.Height, where.Record+uint32(i)
		receipts[i] = api.Receipt{ID: id, Chain: p.Records.Chain.Name, Height: where.Height, Placement: placement}
	}
	return receipts, nil
}

// earlier returns the submission that first came with a batch's key, or nil. It
// needs the queue's lock.
func (p *Producer) earlier(b *batch) (*submission, error) {
	first := p.queue.keyed[b.Key]
	if first == nil || first.answered() { // then it is on disk, or it failed
		found, err := p.Records.DB.Keyed(b.Key)
		if errors.Is(err, store.ErrNotFound) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		first = &submission{batch: &batch{Keyed: found}, done: make(chan struct{})}
		close(first.done)
	}
	if first.batch.Content != b.Content {
		return nil, ErrKeyReused
	}
	return first, nil
}

// addBlobs adds all of a submission's blobs to a draft, or none. In the second
// case it holds back their namespaces, so that no later blob overtakes them.
func (q *queue) addBlobs(draft *chain.Draft, s *submission, heldBack map[string]bool) {
	b := s.batch
	if draft.Size()+s.size > q.blockSize || slices.ContainsFunc(b.blobs, func(blob api.Submission) bool { return heldBack[blob.Namespace] }) {
		for _, blob := range b.blobs {
			heldBack[blob.Namespace] = true
		}
		return
	}
	for i, blob := range b.blobs {
		record, _ := draft.AddBlob(blob.Namespace, blob.Data) // sizes and namespaces have been checked
		if i == 0 {
			b.Height, b.Record = draft.Height(), uint32(record)
		}
	}
}

// keysOf returns the idempotency keys to store with a block.
func keysOf(finished []*submission) (keys []chaindb.Keyed) {
	for _, s := range finished {
		if s.batch.hasKey() {
			keys = append(keys, s.batch.Keyed)
		}
	}
	return keys
}
