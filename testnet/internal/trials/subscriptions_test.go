package trials

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

func TestASubscriberMissesNothing(t *testing.T) { killAndResume(t, 40, 10) }

// killAndResume has a subscriber to a light node die at random blobs, and come back
// with only the last id that it handled. The node restarts under it, too.
func killAndResume(t *testing.T, blocks uint64, kills int) {
	simulate(t, func(w *world) {
		p := w.ticking(node.Config{})
		w.add("full", api.Full)
		light := w.add("light", api.Light)
		// Of three blocks, one has two of its blobs, one has only another's, and one is empty.
		var sent []chain.BlobID
		var writer sync.WaitGroup
		writer.Go(func() {
			for height := uint64(0); height < blocks; {
				time.Sleep(node.DefaultBlockTime)
				other := api.Submission{Namespace: "other", Data: []byte("not for it")}
				own := api.Submission{Namespace: "rollup", Data: fmt.Append(nil, "after ", height)}
				must(p.SubmitBatch(w.Context(), "", []api.Submission{other}))
				receipts := must(p.SubmitBatch(w.Context(), "", []api.Submission{own, other, own}))
				sent, height = append(sent, receipts[0].ID, receipts[2].ID), receipts[0].Height
			}
			must(p.Submit(w.Context(), "rollup", []byte("end")))
		})
		var seen []chain.BlobID
		var reader sync.WaitGroup
		client, random, deaths := light.Client, rand.New(rand.NewPCG(1, 2)), 0
		reader.Go(func() {
			query, share := api.BlobQuery{Chain: mainChain, Namespace: "rollup", From: 1}, int(blocks)*2/3/kills
			for ; ; deaths++ {
				fatal := deaths*share + random.IntN(share)
				for blob, err := range client.FollowBlobs(w.Context(), query) {
					if err != nil || string(blob.Data) == "end" {
						return
					}
					if seen, query.After = append(seen, blob.ID), blob.ID; deaths < kills && len(seen) > fatal {
						break
					}
				}
				time.Sleep(time.Duration(random.IntN(6)) * time.Second)
			}
		})
		time.Sleep(time.Duration(blocks/2) * node.DefaultBlockTime)
		w.sim.Crash(light)
		w.open(light.Name, light.Config, seam.Hooks{})
		writer.Wait()
		reader.Wait()
		if !slices.Equal(seen, sent) || deaths != kills {
			w.Errorf("over %d deaths it saw %d blobs of %d, or in another order:\n%v\n%v", deaths, len(seen), len(sent), seen, sent)
		}
	})
}

// hear returns the events up to the one that accepts a height.
func (w *world) hear(n *localnet.Node, query api.EventQuery, height uint64) (events []api.Event) {
	w.Helper()
	for event, err := range n.FollowEvents(w.limited(), query) {
		if w.check(err); event.ID == "" {
			w.Fatalf("%+v has no id", event)
		}
		if events = append(events, event); event.Type == "status" && event.Status == api.Accepted && event.Height == height {
			break
		}
	}
	return events
}

func TestEventsResume(t *testing.T) {
	simulate(t, func(w *world) {
		w.ticking(node.Config{})
		w.add("full", api.Full)
		light := w.add("light", api.Light)
		live := w.hear(light, api.EventQuery{}, 6)
		middle := slices.IndexFunc(live, func(e api.Event) bool { return e.Status == api.Accepted })
		if again := w.hear(light, api.EventQuery{After: live[middle].ID}, 6); !slices.Equal(again, live[middle+1:]) {
			w.Errorf("resumed, the events are\n%v\nand live they were\n%v", again, live[middle+1:])
		}
		light = w.restart(light, seam.Hooks{})
		w.reach(10, api.Accepted, light)
		last := w.progress(light).Head + 2
		for first, query := range map[uint64]api.EventQuery{7: {After: live[len(live)-1].ID}, 3: {Chain: mainChain, From: 3}} {
			next := first
			for _, event := range w.hear(light, query, last) {
				if event.Type == "status" && event.Status == api.Accepted {
					if event.Height != next && event.Height+1 != next { // one may come twice
						w.Fatalf("from %d, block %d is accepted in the place of %d", first, event.Height, next)
					}
					next = event.Height + 1
				}
			}
		}
	})
}

// rollupNamespace is a namespace of Celestia's form.
var rollupNamespace = append(make([]byte, 19), "the rollup"...)

// getAll returns how many blobs the JSON-RPC lists at a height, or its error's message.
func (w *world) getAll(n *localnet.Node, height uint64) string {
	w.Helper()
	call := must(json.Marshal(map[string]any{"id": 1, "method": "blob.GetAll", "params": []any{height, [][]byte{rollupNamespace}}}))
	response, err := n.HTTP.Post(n.URL+"/rpc", "application/json", bytes.NewReader(call))
	w.check(err)
	defer func() { _ = response.Body.Close() }()
	var answer struct {
		Result []any
		Failed *struct{ Message string } `json:"error"`
	}
	if w.check(json.NewDecoder(response.Body).Decode(&answer)); answer.Failed != nil {
		return answer.Failed.Message
	}
	return fmt.Sprint(len(answer.Result), " blobs")
}

// neverEmpty checks that both ways of reading a height refuse it, for a reason.
func (w *world) neverEmpty(n *localnet.Node, height uint64, status int, words string) {
	w.Helper()
	if got := w.getAll(n, height); !strings.Contains(got, words) || strings.HasSuffix(got, " blobs") || strings.Contains(got, "not found") || strings.Contains(got, "future") {
		w.Errorf("block %d at %s by JSON-RPC: %s", height, n.Name, got)
	}
	ctx, cancel := context.WithCancelCause(w.limited())
	defer cancel(nil)
	for blob, err := range n.FollowBlobs(ctx, api.BlobQuery{Chain: mainChain, From: height, Retrying: cancel}) {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		if httpStatus(err) != status {
			w.Errorf("the stream from block %d at %s: %v, %v", height, n.Name, blob.ID, err)
		}
		break
	}
}

func TestWhatCannotBeHadIsNeverEmpty(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.ticking(node.Config{BlockTime: 10 * time.Second})
		full, light := w.add("full", api.Full), w.add("light", api.Light)
		submit := func(size int) uint64 {
			return must(p.Submit(w.Context(), hex.EncodeToString(rollupNamespace), make([]byte, size))).Height
		}
		old := submit(10)
		if w.reach(old, api.Available, light); !strings.Contains(w.getAll(light, old), "given height is from the future") {
			w.Errorf("before it is accepted: %s", w.getAll(light, old))
		}
		w.reach(old+1, api.Accepted, light)
		if got := w.getAll(light, 0) + ", " + w.getAll(light, old) + ", " + w.getAll(light, old+1); got != "0 blobs, 1 blobs, 0 blobs" {
			w.Errorf("height 0, a block with a blob and one without have %s", got)
		}

		anchor := w.reach(old+1, api.Accepted, full)
		late := w.join("late", node.Config{Role: api.Full, Trust: []node.Anchor{{Chain: mainChain, Height: anchor.Height, Hash: anchor.Hash}}}, seam.Hooks{})
		w.reach(old+2, api.Accepted, late)
		w.neverEmpty(late, old, http.StatusGone, "anchor")
		w.stop(late)

		w.until("the block is pruned", func() error {
			if oldest := w.progress(light).Oldest; oldest <= old {
				return fmt.Errorf("the oldest is %d", oldest)
			}
			return nil
		})
		w.neverEmpty(light, old, http.StatusGone, "retention")
		if first := w.hear(light, api.EventQuery{From: 1}, w.progress(light).Accepted)[0]; first.Type != "pruned" || first.Height != 1 || first.Last < old {
			w.Errorf("the events from block 1 begin with %+v", first)
		}

		large := submit(200_000)
		w.reach(large, api.Accepted, light)
		w.stop(p, full)
		w.neverEmpty(light, large, http.StatusServiceUnavailable, "")
	}, shortRetention)
}

func TestRequireAcceptedServesNoOtherBlock(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.produce(script{size: 10_000, plan: map[uint64]mischief.Act{2: mischief.Fraud}})
		w.add("full", api.Full)
		lax, strict := w.add("lax", api.Light), w.join("strict", node.Config{Role: api.Light, RequireAccepted: true}, seam.Hooks{})
		read := func(n *localnet.Node, height uint64) int {
			_, err := n.Blobs(w.Context(), mainChain, height, "")
			return httpStatus(err)
		}
		w.upTo(p, 1)
		w.reach(1, api.Available, lax, strict)
		// A read waits for a few seconds, so it may also see the block accepted.
		if status := read(strict, 1); read(lax, 1) != http.StatusOK || status != http.StatusServiceUnavailable && w.progress(strict).Accepted == 0 {
			w.Errorf("before the block is accepted, the strict node answers %d", status)
		}
		w.reach(1, api.Accepted, strict)
		w.upTo(p, 2)
		w.reach(2, api.Invalid, lax, strict)
		if got := []int{read(strict, 1), read(strict, 2), read(lax, 2)}; !slices.Equal(got, []int{http.StatusOK, http.StatusConflict, http.StatusOK}) {
			w.Errorf("an accepted block, an invalid one, and the same on a lax node give %v", got)
		}
		w.neverEmpty(lax, 2, http.StatusConflict, "fraud")
	})
}
