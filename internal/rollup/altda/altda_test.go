package altda_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/rollup/altda"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const maxSize = 100

// byHash is a backend that keeps data under its hash.
func byHash() altda.Backend {
	var kept sync.Map
	return altda.Backend{
		Kind: altda.BlobID, MaxSize: maxSize,
		Put: func(_ context.Context, data []byte) ([]byte, error) {
			digest := sha256.Sum256(data)
			payload := append([]byte{altda.BlobID}, digest[:]...)
			kept.Store(string(payload), data)
			return payload, nil
		},
		Get: func(_ context.Context, payload []byte) ([]byte, error) {
			if data, ok := kept.Load(string(payload)); ok {
				return data.([]byte), nil
			}
			return nil, httpd.Errorf(http.StatusServiceUnavailable, "not here yet")
		},
	}
}

func routes(backend altda.Backend) *httpd.Mux {
	mux := httpd.NewMux()
	backend.Register(mux)
	return mux
}

// serve returns what asks a server over the backend, and checks the status.
func serve(t *testing.T, backend altda.Backend) func(status int, method, path, body string) string {
	server := httptest.NewServer(routes(backend))
	t.Cleanup(server.Close)
	return func(status int, method, path, body string) string {
		t.Helper()
		request, _ := http.NewRequest(method, server.URL+path, strings.NewReader(body))
		request.Header.Set("Accept", "*/*")
		response, err := server.Client().Do(request)
		if err != nil {
			t.Error(err)
			return ""
		}
		defer func() { _ = response.Body.Close() }()
		answer, err := io.ReadAll(response.Body)
		if err != nil || response.StatusCode != status {
			t.Errorf("%s %s: got %d %q (%v), want %d", method, path, response.StatusCode, answer, err, status)
		}
		return string(answer)
	}
}

func TestWhatIsPutCanBeGot(t *testing.T) {
	ask := serve(t, byHash())
	// The last is what the OP client sends if its server's URL ends in a slash.
	for path, data := range map[string]string{"/put": "a batch", "/put/": "", "//put": strings.Repeat("x", maxSize)} {
		digest := sha256.Sum256([]byte(data))
		commitment := ask(http.StatusOK, http.MethodPost, path, data)
		if want := "\x01\x5a\x01" + string(digest[:]); commitment != want {
			t.Errorf("the commitment is %x, want the raw bytes %x", commitment, want)
		}
		digits := hex.EncodeToString([]byte(commitment))
		for _, path := range []string{"/get/0x" + digits, "/get/" + strings.ToUpper(digits), "//get/0x" + digits} {
			if got := ask(http.StatusOK, http.MethodGet, path, ""); got != data {
				t.Errorf("%s: got %q, want %q", path, got, data)
			}
		}
	}
}

func TestRefusalsSayWhatToChange(t *testing.T) {
	ask, keccak := serve(t, byHash()), "0x00"+strings.Repeat("ab", 32)
	for _, c := range []struct {
		status                   int
		method, path, body, word string
	}{
		{400, "POST", "/put/" + keccak, "data", "--altda.da-service=true"},
		{400, "GET", "/get/" + keccak, "", "GenericCommitment"},
		{400, "GET", "/get/0x015a02ab", "", "savid gateway"},
		{400, "GET", "/get/0x010c01ab", "", "0x015a"},
		{400, "GET", "/get/0x015a", "", "0x015a"},
		{400, "GET", "/get/", "", "0x015a"},
		{400, "GET", "/get/0x015a01a", "", "hex"},
		{400, "GET", "/get/0x015a01ab/", "", "hex"},
		{413, "POST", "/put", strings.Repeat("x", maxSize+1), "100 bytes"},
		{503, "GET", "/get/0x015a01ab", "", "not here yet"},
	} {
		if got := ask(c.status, c.method, c.path, c.body); !strings.Contains(got, c.word) {
			t.Errorf("%s %s: got %s, want a word of %s", c.method, c.path, got, c.word)
		}
	}
}

func TestRefusalsHaveNoBodyForAClientThatWouldNotCloseIt(t *testing.T) {
	mux := routes(byHash())
	for path, code := range map[string]string{"GET /get/0x015a01ab": "unavailable", "GET /get/0x00": "bad_request", "POST /put": "too_large", "POST /put/0x00": "bad_request"} {
		method, path, _ := strings.Cut(path, " ")
		answer := httptest.NewRecorder()
		mux.ServeHTTP(answer, httptest.NewRequest(method, path, strings.NewReader(strings.Repeat("x", maxSize+1))))
		if answer.Body.Len() > 0 || answer.Header().Get("Colonnade-Error-Code") != code || answer.Header().Get("Colonnade-Error") == "" {
			t.Errorf("%s %s: got %v %q", method, path, answer.Header(), answer.Body)
		}
	}
}

func TestAReaderRefusesPutsOfAnySize(t *testing.T) {
	backend := byHash()
	backend.Put = nil
	ask := serve(t, backend)
	for _, size := range []int{1, maxSize + 1} {
		if got := ask(http.StatusMethodNotAllowed, http.MethodPost, "/put", strings.Repeat("x", size)); !strings.Contains(got, "not_producer") {
			t.Error(got)
		}
	}
}

func TestManySmallPutsShareABlock(t *testing.T) {
	const puts = 64
	var arrived, answered sync.WaitGroup
	arrived.Add(puts)
	backend := byHash()
	backend.Put = func(context.Context, []byte) ([]byte, error) {
		arrived.Done()
		arrived.Wait()
		return []byte{altda.BlobID}, nil
	}
	ask := serve(t, backend)
	for range puts {
		answered.Go(func() { ask(http.StatusOK, http.MethodPost, "/put", "x") })
	}
	answered.Wait()
}

// No commitment is answered with 404 unless the backend says so, and the backend
// sees only payloads of its kind.
func FuzzGet(f *testing.F) {
	for _, seed := range []string{"0x015a01ab", "015A01", "0x015a02", "0x00", "", "a/b", " 0x015a01 "} {
		f.Add(seed)
	}
	mux := routes(altda.Backend{Kind: altda.BlobID, Get: func(_ context.Context, payload []byte) ([]byte, error) { return payload, nil }})
	f.Fuzz(func(t *testing.T, text string) {
		answer := httptest.NewRecorder()
		mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/get/"+url.PathEscape(text), nil))
		commitment, err := hexutil.Decode(text)
		ours := err == nil && bytes.HasPrefix(commitment, []byte{0x01, 0x5a, altda.BlobID})
		if ours != (answer.Code == http.StatusOK) || answer.Code == http.StatusNotFound || ours && !bytes.Equal(answer.Body.Bytes(), commitment[2:]) {
			t.Errorf("%q: got %d %q", text, answer.Code, answer.Body)
		}
	})
}
