package httpapi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

const (
	maxBatchBlobs = 50_000
	maxKeySize    = 255
)

// maxBatchBody fits a full block in hex, and leaves room for white space.
func (n *Node) maxBatchBody() int64 { return 2*n.Network.MaxBlockSize + 1<<20 }

func idempotencyKey(r *http.Request) (string, error) {
	keys := r.Header.Values("Idempotency-Key")
	if len(keys) == 0 {
		return "", nil
	}
	// An empty key most likely comes from a variable that was not set. It would not
	// protect against publishing twice.
	if len(keys) > 1 || keys[0] == "" || len(keys[0]) > maxKeySize {
		return "", badRequest("give one Idempotency-Key, of 1 to %d bytes", maxKeySize)
	}
	return keys[0], nil
}

func (n *Node) submitBlob(w http.ResponseWriter, r *http.Request) error {
	namespace, err := namespaceOf(r)
	if err != nil {
		return err
	}
	key, err := idempotencyKey(r)
	if err != nil {
		return err
	}
	return n.receive(r, "the blob", n.maxBlobSize(), func(blob []byte) error {
		receipts, err := n.Producer.SubmitBlobs(r.Context(), key, []api.Submission{{Namespace: namespace, Data: blob}})
		if err != nil {
			return err
		}
		return ok(w, receipts[0])
	})
}

func (n *Node) submitBatch(w http.ResponseWriter, r *http.Request) error {
	key, err := idempotencyKey(r)
	if err != nil {
		return err
	}
	return n.receive(r, "the batch", n.maxBatchBody(), func(body []byte) error {
		blobs, err := parseBatch(body)
		if err != nil {
			return err
		}
		receipts, err := n.Producer.SubmitBlobs(r.Context(), key, blobs)
		if err != nil {
			return err
		}
		return ok(w, map[string]any{"receipts": receipts})
	})
}

// once is a field that refuses a second value. Package json would keep the last,
// and the producer would acknowledge a batch that lacks some of the data.
type once[T any] struct{ value *T }

func (o *once[T]) UnmarshalJSON(text []byte) error {
	if o.value != nil {
		return errors.New("a key appears twice")
	}
	return json.Unmarshal(text, &o.value)
}

func parseBatch(body []byte) ([]api.Submission, error) {
	body, err := decodeText(body)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	items, err := httpd.List[struct {
		Namespace once[string]
		Data      once[hexutil.Bytes]
	}](decoder, "blobs", maxBatchBlobs)
	if err != nil {
		return nil, err
	} else if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, badRequest("the body goes on after the list of blobs")
	} else if len(items) == 0 {
		return nil, badRequest("a batch needs at least one blob")
	}
	blobs := make([]api.Submission, len(items))
	for i, item := range items {
		namespace := *cmp.Or(item.Namespace.value, new(string))
		if item.Data.value == nil {
			return nil, badRequest("item %d of the blobs has no data", i)
		} else if len(namespace) > chain.MaxNamespaceSize {
			return nil, badRequest("item %d of the blobs has a namespace of more than %d bytes", i, chain.MaxNamespaceSize)
		}
		blobs[i] = api.Submission{Namespace: namespace, Data: *item.Data.value}
	}
	return blobs, nil
}
