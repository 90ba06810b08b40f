package celestia

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

// headers is the namespace that ev-node derives from the text "hdr".
var headers = func() namespace {
	digest := sha256.Sum256([]byte("hdr"))
	return append(make(namespace, namespaceZeros), digest[:10]...)
}()

func TestCommitmentsAreCelestias(t *testing.T) {
	// As computed by go-square v3.0.2.
	for size, want := range map[int]string{
		1:         "88e4ff1411edb9105378936cf4cf7ca2eecc4af520e5e0250de198b6d93afbcb",
		479:       "724667593fa5910d14316b69fa96cbbd689d9093c16fca8c9b01aee074486b37",
		33_000:    "969fc237674937546d7ed5096fea51cc86fe5cc286ad64a18b1a5d166d01608d",
		1_000_000: "cf6ad9f79fed8c2fa2966eb549021aba16a84b84aac1af5976eb4af89ba7f6f3",
	} {
		data := make([]byte, size)
		for i := range data {
			data[i] = byte(i % 251)
		}
		if got := hex.EncodeToString(commitment(headers, data)); got != want {
			t.Errorf("%d bytes: got %s, want %s", size, got, want)
		}
	}
}

// damaged has an empty blob and a full one at height 1, and cannot read any other.
type damaged struct{}

func (damaged) Name() string                   { return "main" }
func (damaged) Head() uint64                   { return 2 }
func (damaged) Time(uint64) (time.Time, error) { return time.UnixMilli(1500), nil }

func (damaged) Submit(context.Context, []Blob) (uint64, error) { return 3, nil }

func (damaged) Blobs(_ context.Context, height uint64, _ string) ([][]byte, error) {
	if height == 1 {
		return [][]byte{{}, []byte("abc")}, nil
	}
	return nil, errors.New(`a peer said "blob: not found"`)
}

func ask(body string) *httptest.ResponseRecorder {
	mux, answer := httpd.NewMux(), httptest.NewRecorder()
	(&Server{Chain: func(string) (Chain, error) { return damaged{}, nil }, MaxBody: 1 << 20, Uploads: httpd.NewUploads(1 << 20)}).Register(mux)
	mux.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/rpc", strings.NewReader(body)))
	return answer
}

func call(method, params string) string {
	params = strings.ReplaceAll(params, "NS", `"`+base64.StdEncoding.EncodeToString(headers)+`"`)
	return `{"jsonrpc": "2.0", "id": "x", "meta": {}, "method": "` + method + `", "params": ` + params + `}`
}

func TestAnswers(t *testing.T) {
	for body, want := range map[string]string{
		call("blob.GetAll", "[0, [NS]]"):     `{"id":"x","jsonrpc":"2.0","result":[]}`,
		call("blob.GetAll", "[1, [NS, NS]]"): `"result":[{"namespace":"AAAAAAAAAAAAAAAAAAAAAAAAAP2K5F5ey04NiA4=","data":"YWJj","share_version":0,`,
		call("blob.GetAll", "[2, [NS]]"):     `"code":-32000,"message":"a peer said \"blob:_not_found\""`,
		call("blob.Get", `[1, NS, "AAAA"]`):  `"message":"blob: not found"`,
		call("header.NetworkHead", "null"):   `{"height":"2","header":{"chain_id":"main","height":2,"time":"1970-01-01T00:00:01.5Z"}}`,

		call("blob.Included", `[1, NS, [], "AAAA"]`):                                     `"result":false`,
		call("blob.Included", `[2, NS, [], "AAAA"]`):                                     `"code":-32000`,
		call("blob.Submit", `[[{"namespace": NS, "data": "YQ=="}], null]`):               `"result":3`,
		call("blob.Submit", `[[`+strings.Repeat("{},", maxBlobs)+`{}]]`):                 "blob: over size limit",
		call("blob.Submit", `[[{"namespace": NS, "data": "YQ==", "share_version": 1}]]`): `"code":-32602`,

		call("blob.Submit", `[[{"namespace": NS}]]`): `"code":-32602`,
		call("blob.Submit", `[[]]`):                  `"code":-32602`,
		call("blob.GetAll", "[null, [NS]]"):          `"code":-32602`,
		call("blob.GetAll", "[-1, [NS]]"):            `"code":-32602`,
		call("blob.GetAll", "[1, []]"):               `"code":-32602`,
		call("blob.GetAll", `[1, ["AAAA"]]`):         `"code":-32602`,
		call("blob.GetAll", `{"height": 1}`):         `"code":-32602`,
		call("blob.Subscribe", "[NS]"):               `"code":-32601`,
		"[]":                                         `"code":-32600`,
		"{":                                          `"code":-32700`,
	} {
		if got := ask(body); got.Code != http.StatusOK || !strings.Contains(got.Body.String(), want) || strings.Count(got.Body.String(), `"data"`) > 1 {
			t.Errorf("%.200s: got %d %s, want %s", body, got.Code, got.Body, want)
		}
	}
}

func FuzzCalls(f *testing.F) {
	f.Add(call("blob.GetAll", "[1, [NS]]"))
	f.Add(call("blob.Included", `[1, NS, [], "AAAA"]`))
	f.Add(call("blob.Submit", `[[{"namespace": NS, "data": "YQ=="}], {}]`))
	f.Fuzz(func(t *testing.T, body string) {
		var answer struct{ Result, Error json.RawMessage }
		got := ask(body[:min(len(body), 1<<20)])
		if err := json.Unmarshal(got.Body.Bytes(), &answer); err != nil || (answer.Result == nil) == (answer.Error == nil) {
			t.Errorf("%q: got %d %s", body, got.Code, got.Body)
		}
	})
}
