package httpapi

import (
	"bytes"
	"context"
	"net/http"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/internal/rollup/altda"
	"github.com/colonnade-da/colonnade/ledger"
)

const (
	maxTransactions  = 50_000 // in one request
	maxTransfersBody = 32 << 20
	// altNamespace holds what comes through /put.
	altNamespace = "op-alt-da"
	// bodiesAtOnce is how many of the largest bodies may be in memory together.
	bodiesAtOnce   = 4
	transferFields = 5
)

var errTooMany = httpd.Errorf(http.StatusRequestEntityTooLarge, "a request may hold at most %d transfers", maxTransactions)

func (n *Node) maxBlobSize() int64 { return n.Network.MaxBlockSize - chain.RecordSize }

// receive passes a request's body to use, on a producer.
func (n *Node) receive(r *http.Request, what string, limit int64, use func([]byte) error) error {
	if n.Producer == nil {
		return altda.ErrReadOnly
	}
	return n.uploads.Receive(r, what, limit, use)
}

func (n *Node) altPut(ctx context.Context, data []byte) ([]byte, error) {
	receipts, err := n.Producer.SubmitBlobs(ctx, "", []api.Submission{{Namespace: altNamespace, Data: data}})
	if err != nil {
		return nil, classify(err)
	}
	return receipts[0].ID.Bytes(), nil
}

func (n *Node) submitTransfers(w http.ResponseWriter, r *http.Request) error {
	return n.receive(r, "the body", maxTransfersBody, func(body []byte) error {
		if err := needsTransfers(n.Producer.Records.Chain); err != nil {
			return err
		}
		transfers, isList, err := parseTransfers(body)
		if err != nil {
			return err
		}
		return n.transact(w, r, convert.Each(transfers, ledger.Transfer.Transaction), isList)
	})
}

// decodeText returns a body as UTF-8. Its errors speak of a body, and not of a file.
func decodeText(body []byte) ([]byte, error) {
	text, err := textfile.Decode(body)
	if err != nil && len(bytes.TrimSpace(body)) == 0 {
		return nil, badRequest("the request has no body; send JSON")
	} else if err != nil {
		return nil, badRequest("the body must be JSON in UTF-8, UTF-16 or UTF-32")
	}
	return text, nil
}

// parseTransfers takes one transfer, or a list of them.
func parseTransfers(body []byte) (transfers []ledger.Transfer, isList bool, err error) {
	if body, err = decodeText(body); err != nil {
		return nil, false, err
	}
	// Before parsing, which would make 144 bytes of each "{},".
	if bytes.Count(body, []byte(",")) >= maxTransactions*transferFields {
		return nil, false, errTooMany
	}
	if isList = bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")); isList {
		err = textfile.ParseJSON(body, &transfers)
	} else {
		transfers = make([]ledger.Transfer, 1)
		err = textfile.ParseJSON(body, &transfers[0])
	}
	if err != nil {
		return nil, false, badRequest("the body is no transfer: %.500s", err)
	} else if len(transfers) > maxTransactions {
		return nil, false, errTooMany
	}
	return transfers, isList, nil
}

func (n *Node) submitTransactions(w http.ResponseWriter, r *http.Request) error {
	return n.receive(r, "the body", maxTransactions*ledger.TransactionSize, func(body []byte) error {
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
