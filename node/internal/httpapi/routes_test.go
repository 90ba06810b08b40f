package httpapi_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/inclusion"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
)

// honest is a world with a node of each role.
type honest struct {
	*world
	full, light *running
}

func (h honest) nodes() []*running { return []*running{h.producer, h.full, h.light} }

func TestAnHonestNetwork(t *testing.T) {
	w := newWorld(t, seam.Hooks{})
	h := honest{w, w.join(t, node.Config{Role: api.Full}), w.join(t, node.Config{Role: api.Light})}
	for name, test := range map[string]func(*testing.T){
		"status": h.status, "blocks": h.blocks, "blobs": h.blobs, "ledger": h.ledger, "events": h.events, "alt-DA": h.altDA,
		"bad requests": h.badRequests, "what is not there": h.notThere, "too large": h.tooLarge, "writes to a reader": h.writesToAReader,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

func (h honest) status(t *testing.T) {
	for _, n := range h.nodes() {
		n.await(t, 1, api.Accepted)
		eventually(t, "the node is healthy", func() bool { return n.Health(t.Context(), chainName) == nil })
		status := must(n.Status(t.Context()))
		own := status.Chains[chainName]
		if status.Role != n.config.Role || status.NetworkID != h.network.ID || !slices.Contains(status.Addresses, n.address) ||
			own.ID != h.chain.ID || own.Accepted < 1 || own.Head < own.Accepted || !status.Chains["exotic"].Unsupported {
			t.Errorf("got %+v", status)
		}
		if metrics := must(n.get("/metrics")); !bytes.Contains(metrics, []byte("colonnade_head_height{")) {
			t.Errorf("the metrics lack the head:\n%s", metrics)
		}
		if string(must(n.get("/v1/openapi.json"))) != api.OpenAPI() {
			t.Error("the node serves another description")
		}
	}
}

func (h honest) blocks(t *testing.T) {
	height := must(h.producer.Submit(t.Context(), "", noise(20_000))).Height
	made := h.producer.await(t, height, api.Accepted)
	for _, n := range h.nodes() {
		block := n.await(t, height, api.Accepted)
		if block.Hash != made.Hash || block.Size < 20_000 || block.Chunks != 4*block.Columns || len(block.Missing) > 0 ||
			(len(block.Samples) > 0) != (n == h.light) || n != h.producer && block.BytesDownloaded == 0 {
			t.Errorf("the %s has %+v", n.config.Role, block)
		}
	}
	h.light.await(t, 5, api.Accepted)
	heights := func(from uint64, limit int) []uint64 {
		return convert.Each(must(h.light.Blocks(t.Context(), chainName, from, limit)), func(b api.Block) uint64 { return b.Height })
	}
	if got := heights(2, 3); !slices.Equal(got, []uint64{2, 3, 4}) {
		t.Errorf("three from 2 are %v", got)
	}
	if got := heights(0, 1); len(got) != 1 || got[0] < 5 {
		t.Errorf("the newest is %v", got)
	}
	if got := heights(1, 0); len(got) < 5 || len(got) > 100 {
		t.Errorf("without a limit there are %d", len(got))
	}
	if beyond, idle := heights(chain.MaxHeight, 1000), must(h.light.Blocks(t.Context(), "idle", 0, 0)); len(beyond)+len(idle) > 0 {
		t.Errorf("where there are no blocks, there are %v and %v", beyond, idle)
	}
}

func (h honest) blobs(t *testing.T) {
	for namespace, blob := range map[string][]byte{"a b&c=/+%<ü>": noise(3000), "empty": nil, strings.Repeat("n", chain.MaxNamespaceSize): noise(maxBlobSize)} {
		receipt := must(h.producer.Submit(t.Context(), namespace, blob))
		if receipt.Chain != chainName || receipt.Height != receipt.ID.Height {
			t.Errorf("the receipt is %+v", receipt)
		}
		for _, n := range h.nodes() {
			n.await(t, receipt.Height, api.Accepted)
			if !bytes.Equal(must(n.Blob(t.Context(), receipt.ID)), blob) {
				t.Errorf("the %s has other bytes", n.config.Role)
			}
			proof := must(inclusion.ParseBlob(must(n.BlobProof(t.Context(), receipt.ID))))
			if included, err := proof.Check(h.network); err != nil || !bytes.Equal(included.Data, blob) || included.Namespace != namespace {
				t.Errorf("the %s proves %d bytes in %q, with the error %v", n.config.Role, len(included.Data), included.Namespace, err)
			}
			other := receipt.ID
			other.Digest[0]++
			refused(t, "a proof of another blob", errorOf(n.BlobProof(t.Context(), other)), http.StatusNotFound, "not_found")
			listed := must(n.Blobs(t.Context(), chainName, receipt.Height, namespace))
			if len(listed) != 1 || listed[0].ID != receipt.ID || listed[0].Namespace != namespace || listed[0].Size != len(blob) {
				t.Errorf("the %s lists %d blobs in %q, or another one", n.config.Role, len(listed), namespace)
			}
			all, none := must(n.Blobs(t.Context(), chainName, receipt.Height, "")), must(n.Blobs(t.Context(), chainName, receipt.Height, "unused"))
			if len(none) > 0 || !slices.ContainsFunc(all, func(b api.Blob) bool { return b.ID == receipt.ID }) {
				t.Errorf("the %s lists %d blobs in all, and %d in an unused namespace", n.config.Role, len(all), len(none))
			}
		}
	}
}

func (h honest) ledger(t *testing.T) {
	bob := ledger.Address{0xb0}
	pay := func(amount, nonce uint64) ledger.Transfer {
		return ledger.SignTransfer(alice, h.chain.ID, bob, amount, nonce)
	}
	must(h.producer.Transfer(t.Context(), pay(1, 0)))
	forged := pay(1, 1)
	forged.Amount++
	for what, transfer := range map[string]ledger.Transfer{"a replay": pay(1, 0), "overspending": pay(balance, 1), "a forgery": forged} {
		refused(t, what, errorOf(h.producer.Transfer(t.Context(), transfer)), http.StatusUnprocessableEntity, "refused")
	}
	var listed struct{ Outcomes []api.Outcome }
	withBOM := append([]byte("\ufeff\r\n"), must(json.Marshal([]ledger.Transfer{forged, pay(10, 1)}))...)
	if err := json.Unmarshal(must(h.producer.post("/v1/transfers", withBOM)), &listed); err != nil {
		t.Fatal(err)
	}
	raw := must(h.producer.Transact(t.Context(), []ledger.Transaction{forged.Transaction(), pay(100, 2).Transaction()}))
	for _, outcomes := range [][]api.Outcome{listed.Outcomes, raw} {
		if len(outcomes) != 2 || outcomes[0].Error == nil || outcomes[0].Height != 0 || outcomes[1].Error != nil || outcomes[1].Height == 0 {
			t.Fatalf("the outcomes are %+v", outcomes)
		}
	}
	if none := must(h.producer.Transact(t.Context(), nil)); len(none) > 0 {
		t.Errorf("no transactions have the outcomes %+v", none)
	}
	for _, n := range h.nodes() {
		n.await(t, raw[1].Height, api.Accepted)
		for address, want := range map[ledger.Address]ledger.Account{ledger.AddressOf(alice): {Balance: balance - 111, Nonce: 3}, bob: {Balance: 111}, {7}: {}} {
			if got := must(n.Account(t.Context(), chainName, address)); got.Balance != want.Balance || got.Nonce != want.Nonce || got.Height < raw[1].Height {
				t.Errorf("the %s has %+v, want %+v", n.config.Role, got, want)
			}
		}
	}
}

func (h honest) events(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var followed uint64 // the first block whose header the stream told of
	for event, err := range h.light.Events(ctx) {
		if err != nil {
			t.Fatal(err)
		}
		var value any
		_ = json.Unmarshal(must(json.Marshal(event)), &value)
		if err := spec.Components["schemas"]["Event"].validate(value); err != nil || event.Chain != chainName {
			t.Fatalf("%+v: %v", event, err)
		}
		if followed == 0 && event.Type == "header" {
			followed = event.Height
		} else if event.Type == "status" && event.Height == followed && event.Status == api.Accepted {
			break
		}
	}
	// The second request shares the connection, and would wait for ever behind a stream.
	for range 2 {
		must(h.full.raw(http.MethodHead, "/v1/events", nil))
	}
}

func (h honest) altDA(t *testing.T) {
	batch := noise(5000)
	commitment := must(h.producer.post("/put", batch))
	id := must(chain.ParseBlobID(bytes.TrimPrefix(commitment, []byte{0x01, 0x5a})))
	if len(commitment) != 2+len(id.Bytes()) || !id.Matches(batch) {
		t.Fatalf("the commitment is %x", commitment)
	}
	for _, n := range h.nodes() {
		n.await(t, id.Height, api.Accepted)
		if !bytes.Equal(must(n.get(fmt.Sprintf("/get/0x%x", commitment))), batch) {
			t.Errorf("the %s has other bytes", n.config.Role)
		}
	}
	if listed := must(h.full.Blobs(t.Context(), chainName, id.Height, "op-alt-da")); len(listed) != 1 {
		t.Errorf("the namespace op-alt-da has %d blobs", len(listed))
	}
}
