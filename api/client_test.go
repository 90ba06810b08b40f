package api_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
)

// What honest nodes answer is tested on real ones, in node/internal/httpapi.
// Here the server is something else.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

func answering(t *testing.T, status int, body string) *api.Client {
	return must(api.NewClient(serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}).URL, ""))
}

var blobID = chain.Header{Height: 1}.BlobID(0, []byte("the blob"))

func errorOf[T any](_ T, err error) error { return err }

// askAll calls each method whose answer the client can hold against its question.
func askAll(ctx context.Context, c *api.Client) map[string]error {
	return map[string]error{
		"Status": errorOf(c.Status(ctx)), "Health": c.Health(ctx), "Block": errorOf(c.Block(ctx, "main", 3)),
		"Blob": errorOf(c.Blob(ctx, blobID)), "Blobs": errorOf(c.Blobs(ctx, "main", 1, "")), "Submit": errorOf(c.Submit(ctx, "", []byte("another"))),
		"Transfer": errorOf(c.Transfer(ctx, ledger.Transfer{})), "Transact": errorOf(c.Transact(ctx, make([]ledger.Transaction, 2))),
		"Account": errorOf(c.Account(ctx, "main", ledger.Address{1})),
	}
}

func TestAddressesAndTokens(t *testing.T) {
	seen := make(chan string, 1)
	host := serve(t, func(w http.ResponseWriter, r *http.Request) {
		seen <- r.URL.Path + " " + r.Header.Get("Authorization")
		_, _ = io.WriteString(w, `{"status": "ok"}`)
	}).Listener.Addr().String()
	for _, c := range []struct{ address, token, want string }{
		{host, "", "/healthz "},
		{" http://" + host + "/\n", "secret\n", "/healthz Bearer secret"},
		{"HTTP://:se%2Fcret@" + host + "/behind/proxy/?x=1#y", "", "/behind/proxy/healthz Bearer se/cret"},
		{"op:old@" + host, "new", "/healthz Bearer new"},
	} {
		if err := must(api.NewClient(c.address, c.token)).Health(t.Context()); err != nil {
			t.Errorf("%q: %v", c.address, err)
		} else if got := <-seen; got != c.want {
			t.Errorf("%q: the server saw %q, want %q", c.address, got, c.want)
		}
	}
	for _, address := range []string{"", "http://", "ftp://:secret@localhost", "http://:secret@localhost:port", "/ip4/127.0.0.1/tcp/7600"} {
		if _, err := api.NewClient(address, ""); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: %v", address, err)
		}
	}
}

func TestSilenceNamesTheAddressButNotThePassword(t *testing.T) {
	host := serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }).Listener.Addr().String()
	client := must(api.NewClient(":secret@"+host, ""))
	if err := client.Health(t.Context()); err == nil || !strings.Contains(err.Error(), host) || strings.Contains(err.Error(), "secret") {
		t.Error(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := client.Health(ctx); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestAnAnswerMustFitItsQuestion(t *testing.T) {
	forged := `{"id": "` + blobID.String() + `", "data": "0x00"}`
	for _, body := range []string{"", "<html>", "[]", `{"blobs": [` + forged + `], "outcomes": [{}], "id": "` + blobID.String() + `"}`} {
		for method, err := range askAll(t.Context(), answering(t, http.StatusOK, body)) {
			if err == nil || !strings.Contains(err.Error(), "not a Colonnade node's") {
				t.Errorf("%s took %q: %v", method, body, err)
			}
		}
	}
}

func TestAForeignRefusalIsNoVerdict(t *testing.T) {
	for _, body := range []string{"", "404 page not found", `{"error": "gone"}`, `{"error": {}}`, `{"error": {"code": "not_found"}}`} {
		for method, err := range askAll(t.Context(), answering(t, http.StatusNotFound, body)) {
			if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Code != "foreign" || refusal.HTTPStatus != http.StatusNotFound {
				t.Errorf("%s made %#v of %q", method, err, body)
			}
		}
	}
}

func TestACutAnswerIsAnError(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "100")
		_, _ = io.WriteString(w, "half")
	})
	if proof, err := must(api.NewClient(server.URL, "")).FraudProof(t.Context(), "main"); proof != nil || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %q, %v", proof, err)
	}
}

func TestEventsEndWithAnError(t *testing.T) {
	const two = ": open\n\nevent: header\ndata: {\"height\": 1}\n\n: still open\n\ndata: {\"height\": 2}\r\n\r\n"
	for _, rest := range []string{"", "data: {\"heig", "data: " + strings.Repeat("x", 1<<20)} {
		var heights []uint64
		var errs []error
		for event, err := range answering(t, http.StatusOK, two+rest).Events(t.Context()) {
			heights, errs = append(heights, event.Height), append(errs, err)
		}
		if !slices.Equal(heights, []uint64{1, 2, 0}) || errors.Join(errs[:2]...) != nil || errs[2] == nil {
			t.Errorf("ending in %.20q: got %v, %v", rest, heights, errs)
		}
	}
}

func TestABlobIsHexInJSON(t *testing.T) {
	encoded := must(json.Marshal([]api.Blob{{ID: blobID, Namespace: "n", Size: 2, Data: []byte{0xab, 0xcd}}}))
	if want := `[{"id":"` + blobID.String() + `","namespace":"n","size":2,"data":"0xabcd"}]`; string(encoded) != want {
		t.Errorf("got %s, want %s", encoded, want)
	}
	var decoded []api.Blob
	if err := json.Unmarshal(encoded, &decoded); err != nil || decoded[0].ID != blobID || !bytes.Equal(decoded[0].Data, []byte{0xab, 0xcd}) {
		t.Errorf("got %+v, %v", decoded, err)
	}
}

// canned answers every request alike, without a socket, which fuzzing would exhaust.
type canned struct {
	status int
	body   []byte
}

func (c canned) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: c.status, Body: io.NopCloser(bytes.NewReader(c.body))}, nil
}

func FuzzAnswers(f *testing.F) {
	f.Add(true, []byte("the blob"))
	f.Add(true, []byte(`{"blobs": [null, {"data": null}], "chains": {"a": {}}, "outcomes": [{"error": null}, {}]}`))
	f.Add(true, []byte("data: {}\n\ndata: 3\n"))
	f.Add(false, []byte(`{"error": {"code": "pruned", "message": "too old"}}`))
	f.Fuzz(func(t *testing.T, succeeds bool, body []byte) {
		client, status := must(api.NewClient("localhost", "")), http.StatusGone
		if succeeds {
			status = http.StatusOK
		}
		client.HTTP = &http.Client{Transport: canned{status, body}}
		for method, err := range askAll(t.Context(), client) {
			if err == nil && (!succeeds || method == "Blob" && string(body) != "the blob") || err != nil && err.Error() == "" {
				t.Errorf("%s made %#v of %d %q", method, err, status, body)
			}
		}
		var last error
		for _, last = range client.Events(t.Context()) {
			continue
		}
		if last == nil {
			t.Error("the events ended without an error")
		}
	})
}
