package httpapi_test

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/node/internal/httpapi"
)

func (h honest) badRequests(t *testing.T) {
	for _, path := range []string{
		chainPath + "/blocks/0", chainPath + "/blocks/-1", chainPath + "/blocks/head", chainPath + "/blocks/9007199254740992", chainPath + "/blocks/x/blobs",
		chainPath + "/blocks?limit=0", chainPath + "/blocks?limit=1001", chainPath + "/blocks?from=", chainPath + "/blocks?from=0",
		chainPath + "/blocks?limit=%zz", chainPath + "/blocks?from=1;limit=2", chainPath + "/blocks/1/blobs?namespace=%zz", "/healthz?chain=%zz",
		chainPath + "/blocks/1/blobs?namespace=%ff", chainPath + "/accounts/0x12", "/v1/blobs/0x01", "/v1/blobs/blob",
		chainPath + "/blobs?from=0", "/v1/events?from=1", "/v1/events?chain=idle&from=x",
		"/get/0x015a01ab", "/get/0x00" + strings.Repeat("ab", 32),
	} {
		refused(t, path, errorOf(h.light.get(path)), http.StatusBadRequest, "bad_request")
	}
	for _, c := range []struct{ path, body string }{
		{"/v1/blobs?namespace=" + strings.Repeat("n", chain.MaxNamespaceSize+1), "blob"}, {"/v1/blobs?namespace=%zz", "blob"},
		{"/v1/transfers", ""}, {"/v1/transfers", "{"}, {"/v1/transfers", `{"value": 1}`}, {"/v1/transfers", `[{"amount": -1}]`}, {"/v1/transfers", "{} {}"},
		{"/v1/batches", ""}, {"/v1/batches", "[]"}, {"/v1/batches", "[{}]"}, {"/v1/batches", `{"data": "0x"}`}, {"/v1/batches", `[{"data": "xyz"}]`},
		{"/v1/batches", `[{"data": "", "name": "n"}]`}, {"/v1/batches", `[{"data": ""}] []`}, {"/v1/batches", `[{"data": ""}`},
		{"/v1/batches", `[{"data": "", "namespace": "` + strings.Repeat("ü", chain.MaxNamespaceSize) + `"}]`},
		{"/v1/batches", `[{"data": "01", "Data": "02"}]`}, {"/v1/batches", `[{"namespace": "a", "namespace": "b", "data": "01"}]`},
		{"/v1/batches", `[{"data": null}]`}, {"/v1/batches", "[{\"namespace\": \"\xe9\", \"data\": \"01\"}]"},
		{"/v1/transactions", "short"}, {"/put/0x00ab", "batch"},
	} {
		refused(t, c.path+" "+c.body, errorOf(h.producer.post(c.path, []byte(c.body))), http.StatusBadRequest, "bad_request")
	}
}

// refusedBlob asks for a blob by both routes, which must agree.
func refusedBlob(t *testing.T, what string, n *running, id chain.BlobID, status int, code string) {
	t.Helper()
	refused(t, what, errorOf(n.Blob(t.Context(), id)), status, code)
	refused(t, what+" by alt-DA", errorOf(n.get(fmt.Sprintf("/get/0x015a%x", id.Bytes()))), status, code)
}

func (h honest) notThere(t *testing.T) {
	id := must(h.producer.Submit(t.Context(), "", []byte("a blob"))).ID
	edited := func(edit func(*chain.BlobID)) chain.BlobID {
		other := id
		edit(&other)
		return other
	}
	for _, n := range h.nodes() {
		n.await(t, id.Height, api.Accepted)
		refusedBlob(t, "another hash", n, edited(func(id *chain.BlobID) { id.Digest[0]++ }), http.StatusNotFound, "not_found")
		refusedBlob(t, "a record too many", n, edited(func(id *chain.BlobID) { id.Record = 1000 }), http.StatusNotFound, "not_found")
		refusedBlob(t, "a later height", n, edited(func(id *chain.BlobID) { id.Height = 1 << 40 }), http.StatusServiceUnavailable, "unavailable")
		refusedBlob(t, "an unknown chain", n, edited(func(id *chain.BlobID) { id.Chain[0]++ }), http.StatusServiceUnavailable, "unavailable")
		refused(t, "a later block", errorOf(n.Block(t.Context(), chainName, 1<<40)), http.StatusServiceUnavailable, "unavailable")
		refused(t, "its blobs", errorOf(n.Blobs(t.Context(), chainName, 1<<40, "")), http.StatusServiceUnavailable, "unavailable")
		refused(t, "a proof", errorOf(n.FraudProof(t.Context(), chainName)), http.StatusNotFound, "not_found")
		for _, name := range []string{"unlisted", "exotic"} {
			refused(t, name, errorOf(n.Block(t.Context(), name, 1)), http.StatusNotFound, "not_found")
			refused(t, name, errorOf(n.Account(t.Context(), name, ledger.Address{})), http.StatusNotFound, "not_found")
		}
		refused(t, "a route", errorOf(n.get("/v2/status")), http.StatusNotFound, "no_route")
		refused(t, "a method", errorOf(n.post("/v1/status", nil)), http.StatusMethodNotAllowed, "method_not_allowed")
	}
	refused(t, "another's chain", errorOf(h.producer.Block(t.Context(), "idle", 1)), http.StatusNotFound, "not_found")
}

func (h honest) tooLarge(t *testing.T) {
	for what, err := range map[string]error{
		"a blob":       errorOf(h.producer.Submit(t.Context(), "", noise(maxBlobSize+1))),
		"a batch":      errorOf(h.producer.post("/put", noise(maxBlobSize+1))),
		"many blobs":   errorOf(h.producer.SubmitBatch(t.Context(), "", make([]api.Submission, 50_001))),
		"transactions": errorOf(h.producer.Transact(t.Context(), make([]ledger.Transaction, 50_001))),
		"transfers":    errorOf(h.producer.post("/v1/transfers", []byte("["+strings.Repeat("{},", 50_000)+"{}]"))),
	} {
		refused(t, what, err, http.StatusRequestEntityTooLarge, "too_large")
	}
}

func (h honest) writesToAReader(t *testing.T) {
	for _, n := range []*running{h.full, h.light} {
		for _, path := range []string{"/v1/blobs", "/v1/batches", "/v1/transfers", "/v1/transactions", "/put"} {
			refused(t, path, errorOf(n.post(path, noise(maxBlockSize))), http.StatusMethodNotAllowed, "not_producer")
		}
	}
}

func TestPrunedAndUnavailableAreNotUnknown(t *testing.T) {
	w := newWorld(t, seam.Hooks{})
	old := must(w.producer.Submit(t.Context(), "", []byte("old"))).ID
	large := must(w.producer.Submit(t.Context(), "", noise(maxBlobSize))).ID
	anchor := w.producer.await(t, large.Height, api.Accepted)
	light := w.join(t, node.Config{Role: api.Light, Trust: []node.Anchor{{Chain: chainName, Height: anchor.Height, Hash: anchor.Hash}}})
	eventually(t, "the light node has its samples", func() bool {
		block, _ := light.Block(t.Context(), chainName, large.Height)
		return !block.AvailableAt.IsZero()
	})
	refusedBlob(t, "a blob before the anchor", light, old, http.StatusGone, "pruned")
	refused(t, "its block", errorOf(light.Block(t.Context(), chainName, old.Height)), http.StatusGone, "pruned")
	refused(t, "its block's blobs", errorOf(light.Blobs(t.Context(), chainName, old.Height, "")), http.StatusGone, "pruned")
	if blocks := must(light.Blocks(t.Context(), chainName, 1, int(anchor.Height))); len(blocks) != 1 {
		t.Errorf("up to the anchor there are %d blocks", len(blocks))
	}
	var found httpapi.Range
	err := json.Unmarshal(must(light.get("/v1/chains/"+url.PathEscape(chainName)+"/blocks?from=1&limit=1000")), &found)
	if err != nil || !slices.Equal(found.Pruned, []httpapi.Span{{First: 1, Last: anchor.Height - 1}}) {
		t.Errorf("before the anchor %d, the pruned heights are %v (%v)", anchor.Height, found.Pruned, err)
	}
	w.producer.stop()
	refusedBlob(t, "a blob that nobody serves", light, large, http.StatusServiceUnavailable, "unavailable")
	eventually(t, "the light node is unhealthy", func() bool { return light.Health(t.Context()) != nil })
	refused(t, "health", light.Health(t.Context()), http.StatusServiceUnavailable, "unavailable")
}

func TestAReaderWaitsForAHeightJustAhead(t *testing.T) {
	w := newWorld(t, seam.Hooks{})
	// Only the block itself can disprove this id, so a 404 shows that the node waited for it.
	eventually(t, "a node waits for the next block", func() bool {
		id := chain.Header{Chain: w.chain.ID, Height: must(w.producer.Status(t.Context())).Chains[chainName].Head + 3}.BlobID(0, nil)
		_, err := w.producer.Blob(t.Context(), id)
		return strings.Contains(err.Error(), "no such blob")
	})
}

func TestAFraudShowsOnEveryRoute(t *testing.T) {
	var key atomic.Pointer[ed25519.PrivateKey] // once set, the producer signs each height twice
	w := newWorld(t, seam.Hooks{Deaf: true, Published: func(header chain.Header, gossip func(chain.Header)) {
		if header.Time++; key.Load() != nil {
			gossip(header.Signed(*key.Load()))
		}
	}})
	full := w.join(t, node.Config{Role: api.Full})
	full.await(t, 1, api.Accepted)
	seed := must(keyfile.Load(filepath.Join(w.producer.config.Home, "producer.key"), keyfile.Ed25519))
	var told api.Event
	for event, err := range full.Events(t.Context()) {
		if told = must(event, err); told.Type == "fraud" {
			break
		}
		key.Store(new(ed25519.NewKeyFromSeed(seed)))
	}
	fraud := must(must(fraudproof.ParseFile(must(full.FraudProof(t.Context(), chainName)))).Check(w.network))
	if fraud.Height > told.Height || fraud.Kind != "headers" || told.Reason == "" || told.Status != api.Invalid {
		t.Errorf("the event is %+v, and the proof shows %+v", told, fraud)
	}
	full.await(t, told.Height, api.Invalid)
	if status := must(full.Status(t.Context())).Chains[chainName]; status.InvalidFrom == 0 || status.InvalidFrom > told.Height {
		t.Errorf("the status is %+v", status)
	}
	eventually(t, "the node itself is healthy", func() bool { return full.Health(t.Context(), "idle") == nil })
	refused(t, "the chain's health", full.Health(t.Context(), "idle", chainName), http.StatusServiceUnavailable, "unavailable")
}

func TestEveryRouteIsGuarded(t *testing.T) {
	w := newWorld(t, seam.Hooks{})
	private := w.join(t, node.Config{Role: api.Light, APIToken: "secret"})
	for pattern := range operations() {
		if pattern == "GET /health" {
			continue
		}
		method, path, _ := strings.Cut(strings.NewReplacer("{", "", "}", "").Replace(pattern), " ")
		refused(t, pattern, errorOf(private.raw(method, path, nil, "Authorization", "Bearer guess")), http.StatusUnauthorized, "unauthorized")
		refused(t, pattern, errorOf(w.producer.raw(method, path, nil, "Origin", "http://page.invalid")), http.StatusForbidden, "forbidden")
		refused(t, pattern, errorOf(w.producer.raw(method, path, nil, "Host", "rebound.invalid")), http.StatusForbidden, "forbidden")
	}
	eventually(t, "a probe without a token finds the node healthy", func() bool {
		body, err := private.get("/health")
		return err == nil && len(body) == 0
	})
	byPassword := must(api.NewClient(strings.Replace(private.url, "://", "://op:secret@", 1), ""))
	byPassword.HTTP = private.HTTP
	for _, client := range []*api.Client{private.Client, byPassword} {
		if status, err := client.Status(t.Context()); err != nil || status.Role != api.Light {
			t.Errorf("with the token: %+v, %v", status, err)
		}
	}
}
