package httpapi

import (
	"bytes"
	"context"
	"net/http"
	"net/url"
	"time"
	"unicode/utf8"

	"golang.org/x/sync/semaphore"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/convert"
	"github.com/colonnade-da/colonnade/internal/httpd"
	"github.com/colonnade-da/colonnade/internal/textfile"
	"github.com/colonnade-da/colonnade/ledger"
)

const (
	maxTransactions  = 50_000 // in one request
	maxTransfersBody = 32 << 20
	// altNamespace holds what comes through /put.
	altNamespace = "op-alt-da"
	uploadWait   = 30 * time.Second
)

var errNoProducer = httpd.Errorf(http.StatusMethodNotAllowed, "this node is no producer; send blobs and transfers to the API of the chain's producer")

// uploads bounds the memory of all request bodies together, to four of the
// largest.
type uploads struct{ room *semaphore.Weighted }

func newUploads(maxBlockSize int64) uploads {
	return uploads{semaphore.NewWeighted(4 * max(maxBlockSize, maxTransfersBody))}
}

// receive passes a request's body to use.
func (n *Node) receive(w http.ResponseWriter, r *http.Request, what string, limit int64, use func([]byte) error) error {
	if n.Producer == nil {
		return errNoProducer
	}
	size := r.ContentLength
	if size < 0 {
		size = limit
	} else if size > limit {
		size = 0 // refused unread
	}
	waiting, cancel := context.WithTimeout(r.Context(), uploadWait)
	defer cancel()
	if n.uploads.room.Acquire(waiting, size) != nil {
		return httpd.Errorf(http.StatusServiceUnavailable, "too much is waiting for a block already; try again")
	}
	defer n.uploads.room.Release(size)
	body, err := httpd.ReadBody(w, r, what, limit)
	if err != nil {
		return err
	}
	return use(body)
}

func namespaceOf(r *http.Request) (string, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return "", badRequest("the query: %s", err)
	}
	namespace := query.Get("namespace")
	if len(namespace) > chain.MaxNamespaceSize || !utf8.ValidString(namespace) {
		return "", badRequest("the namespace must be UTF-8 text of at most %d bytes", chain.MaxNamespaceSize)
	}
	return namespace, nil
}

func (n *Node) submitBlob(w http.ResponseWriter, r *http.Request) error {
	namespace, err := namespaceOf(r)
	if err != nil {
		return err
	}
	return n.receive(w, r, "the blob", n.Network.MaxBlockSize-chain.RecordSize, func(blob []byte) error {
		receipt, err := n.Producer.SubmitBlob(r.Context(), namespace, blob)
		if err != nil {
			return err
		}
		return ok(w, receipt)
	})
}

func (n *Node) altPut(ctx context.Context, data []byte) ([]byte, error) {
	if n.Producer == nil {
		return nil, errNoProducer
	}
	receipt, err := n.Producer.SubmitBlob(ctx, altNamespace, data)
	return receipt.ID.Bytes(), classify(err)
}

// submitTransfers takes one transfer, or a list of them.
func (n *Node) submitTransfers(w http.ResponseWriter, r *http.Request) error {
	return n.receive(w, r, "the body", maxTransfersBody, func(body []byte) (err error) {
		if err := needsTransfers(n.Producer.Chain); err != nil {
			return err
		}
		if body, err = textfile.Decode(body); err != nil {
			return badRequest("the body: %s", err)
		}
		transfers, isList := make([]ledger.Transfer, 1), bytes.HasPrefix(bytes.TrimSpace(body), []byte("["))
		if isList {
			err = textfile.ParseJSON(body, &transfers)
		} else {
			err = textfile.ParseJSON(body, &transfers[0])
		}
		if err != nil {
			return badRequest("the body is no transfer: %s", err)
		}
		return n.transact(w, r, convert.Each(transfers, ledger.Transfer.Transaction), isList)
	})
}

func (n *Node) submitTransactions(w http.ResponseWriter, r *http.Request) error {
	return n.receive(w, r, "the body", maxTransactions*ledger.TransactionSize, func(body []byte) error {
		if len(body)%ledger.TransactionSize != 0 {
			return badRequest("the body must be whole transactions of %d bytes each, and has %d bytes", ledger.TransactionSize, len(body))
		}
		txs := make([]ledger.Transaction, len(body)/ledger.TransactionSize)
		for i := range txs {
			txs[i] = ledger.Transaction(body[i*ledger.TransactionSize:])
		}
		return n.transact(w, r, txs, true)
	})
}

func (n *Node) transact(w http.ResponseWriter, r *http.Request, txs []ledger.Transaction, isList bool) error {
	if len(txs) > maxTransactions {
		return httpd.Errorf(http.StatusRequestEntityTooLarge, "a request may hold %d transfers, not %d", maxTransactions, len(txs))
	}
	outcomes, err := n.Producer.SubmitTransactions(r.Context(), txs)
	switch {
	case err != nil:
		return err
	case isList:
		return ok(w, map[string]any{"outcomes": outcomes})
	case outcomes[0].Error != nil:
		return httpd.Errorf(http.StatusUnprocessableEntity, "%s", outcomes[0].Error)
	}
	return ok(w, outcomes[0])
}
