package trials

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

func blocksOf64KiB(p *chain.Parameters) { p.MaxBlockSize = 64 << 10 }

// ticking starts a producer that makes a block at every block time.
func (w *world) ticking(config node.Config) *localnet.Node {
	w.Helper()
	config.Role = api.Producer
	return w.open(localnet.ProducerName(mainChain), config, seam.Hooks{})
}

// published returns the ids of a namespace's blobs in all of a node's blocks.
func (w *world) published(n *localnet.Node, namespace string) (ids []chain.BlobID) {
	w.Helper()
	for height, status := uint64(0), w.progress(n); height < status.Head; height++ {
		for _, blob := range must(n.Blobs(w.Context(), mainChain, height+1, namespace)) {
			ids = append(ids, blob.ID)
		}
	}
	return ids
}

func idsOf(receipts []api.Receipt) []chain.BlobID {
	return convert.Each(receipts, func(r api.Receipt) chain.BlobID { return r.ID })
}

func TestBatchesLandWholeAndNamespacesInOrder(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.ticking(node.Config{})
		must(p.Submit(w.Context(), "", nil)) // a block time has just begun
		blob := func(namespace string, size int) api.Submission {
			return api.Submission{Namespace: namespace, Data: make([]byte, size)}
		}
		batches := [][]api.Submission{
			{blob("a", 40_000)},
			{blob("b", 10), blob("a", 20_000), blob("b", 20_000)}, // only its first two would fit
			{blob("a", 1)},
			{blob("b", 2), blob("c", 3)},
			{blob("c", 4)}, // held back by a batch that is itself held back
			{blob("d", 5)},
		}
		receipts := make([][]api.Receipt, len(batches))
		var senders sync.WaitGroup
		for i, batch := range batches {
			senders.Go(func() { receipts[i] = must(p.SubmitBatch(w.Context(), "", batch)) })
			time.Sleep(200 * time.Millisecond)
		}
		senders.Wait()
		sent, first := map[string][]chain.BlobID{}, receipts[0][0].Height
		for i, later := range []uint64{0, 1, 1, 1, 1, 0} {
			for j, receipt := range receipts[i] {
				if receipt.Height != first+later || receipt.ID.Record != receipts[i][0].ID.Record+uint32(j) {
					w.Errorf("blob %d of batch %d is record %d of block %d, and the first block is %d", j, i, receipt.ID.Record, receipt.Height, first)
				}
				sent[batches[i][j].Namespace] = append(sent[batches[i][j].Namespace], receipt.ID)
			}
		}
		if _, err := p.SubmitBatch(w.Context(), "", []api.Submission{blob("a", 33_000), blob("a", 33_000)}); httpStatus(err) != http.StatusRequestEntityTooLarge {
			w.Errorf("a batch that no block holds: %v", err)
		}
		time.Sleep(2 * node.DefaultBlockTime)
		for namespace, want := range sent {
			if got := w.published(p, namespace); !slices.Equal(got, want) {
				w.Errorf("the namespace %s has %v, want %v", namespace, got, want)
			}
		}
	}, blocksOf64KiB)
}

func TestAKeyPublishesOnce(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.ticking(node.Config{})
		var want []chain.BlobID
		// The power is cut at each stage of a submission: queued, stored, and answered.
		for round, after := range []time.Duration{0, time.Second, node.DefaultBlockTime - time.Millisecond, node.DefaultBlockTime + time.Millisecond, 3 * time.Second} {
			key := fmt.Sprint("key-", round)
			batch := []api.Submission{{Namespace: "once", Data: []byte(key)}, {Namespace: "once"}}
			must(p.Submit(w.Context(), "", nil))
			ctx, cancel := context.WithTimeout(w.Context(), after)
			_, _ = p.SubmitBatch(ctx, key, batch)
			cancel()
			w.sim.Crash(p)
			p = w.ticking(node.Config{})

			var retries [3][]api.Receipt
			var senders sync.WaitGroup
			for i := range retries {
				senders.Go(func() { retries[i] = must(p.SubmitBatch(w.Context(), key, batch)) })
			}
			senders.Wait()
			if !slices.Equal(idsOf(retries[0]), idsOf(retries[1])) || !slices.Equal(idsOf(retries[0]), idsOf(retries[2])) {
				w.Errorf("retries with one key got %v", retries)
			}
			want = append(want, idsOf(retries[0])...)
			batch[1].Namespace = "another"
			if _, err := p.SubmitBatch(w.Context(), key, batch); httpStatus(err) != http.StatusUnprocessableEntity {
				w.Errorf("the key with other blobs: %v", err)
			}
		}
		if got := w.published(p, "once"); !slices.Equal(got, want) {
			w.Errorf("the chain has %v, want %v", got, want)
		}
	})
}

func TestAKeyGoesWithItsBlock(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.ticking(node.Config{BlockTime: 10 * time.Second})
		w.add("full", api.Full)
		first := must(p.SubmitOnce(w.Context(), "key", "", []byte("a blob")))
		if again := must(p.SubmitOnce(w.Context(), "key", "", []byte("a blob"))); again.ID != first.ID {
			w.Errorf("the retry got %s, and the first try %s", again.ID, first.ID)
		}
		w.until("the block is pruned", func() error {
			if oldest := w.progress(p).Oldest; oldest <= first.Height {
				return fmt.Errorf("the oldest is %d", oldest)
			}
			return nil
		})
		if later := must(p.SubmitOnce(w.Context(), "key", "", []byte("a blob"))); later.Height <= first.Height {
			w.Errorf("the key still names the pruned block %d", later.Height)
		}
	}, shortRetention)
}
