// Package httpapi is the server side of package api. Start at [Node.Routes].
package httpapi

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sync/semaphore"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/rollup/altda"
	"github.com/colonnade-da/colonnade/internal/rollup/celestia"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/blobs"
	"github.com/colonnade-da/colonnade/node/internal/produce"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/telemetry"
	"github.com/colonnade-da/colonnade/store"
)

// How many requests of one route run at once; more wait their turn.
const (
	small       = 256 // small answers from memory or disk
	heavy       = 8   // may hold a whole block in memory
	proofs      = 2   // each may hold a whole block several times over
	submitters  = 512 // each waits for a block; uploads bounds their memory
	subscribers = 256
)

// Node is what the routes answer from.
type Node struct {
	Network  *chain.Network
	Chains   []*Chain
	Producer *produce.Producer // nil on other nodes
	Events   *telemetry.Feed
	Metrics  telemetry.Metrics
	Status   func() api.NodeStatus
	// Fault returns what is wrong with the node apart from any chain, or nil.
	Fault func() error

	uploads   *httpd.Uploads
	streaming *semaphore.Weighted // the bytes of the blocks whose blobs are being streamed
	run       string              // tells this run's event ids from an earlier one's
}

// Routes returns every route of the API.
func (n *Node) Routes() *httpd.Mux {
	mux := httpd.NewMux()
	handle := func(pattern string, atOnce int, handler httpd.Handler) {
		mux.Handle(pattern, atOnce, func(w http.ResponseWriter, r *http.Request) error { return classify(handler(w, r)) })
	}
	n.uploads = httpd.NewUploads(bodiesAtOnce * max(n.Network.MaxBlockSize, maxTransfersBody))
	n.streaming, n.run = semaphore.NewWeighted(heavy*n.Network.MaxBlockSize), rand.Text()[:8]
	handle("GET /v1/status", small, func(w http.ResponseWriter, _ *http.Request) error { return ok(w, n.Status()) })
	handle("GET /v1/chains/{chain}/blocks", heavy, n.onChain(blocks))
	handle("GET /v1/chains/{chain}/blocks/{height}", small, n.onChain(block))
	handle("GET /v1/chains/{chain}/blocks/{height}/blobs", heavy, n.onChain(blockBlobs))
	handle("GET /v1/chains/{chain}/blobs", subscribers, n.onChain(n.follow))
	handle("GET /v1/chains/{chain}/fraud-proof", heavy, n.onChain(fraudProof))
	handle("GET /v1/chains/{chain}/accounts/{address}", heavy, n.onChain(account))
	handle("GET /v1/blobs/{id}", 2*heavy, n.blob)
	handle("GET /v1/blobs/{id}/proof", proofs, n.blobProof)
	handle("POST /v1/blobs", submitters, n.submitBlob)
	handle("POST /v1/batches", submitters, n.submitBatch)
	handle("POST /v1/transfers", submitters, n.submitTransfers)
	handle("POST /v1/transactions", submitters, n.submitTransactions)
	handle("GET /v1/events", subscribers, n.events)
	handle("GET /v1/openapi.json", small, func(w http.ResponseWriter, _ *http.Request) error {
		httpd.Write(w, http.StatusOK, "application/json", []byte(api.OpenAPI()))
		return nil
	})
	handle("GET /healthz", small, n.healthz)
	mux.HandleAs(httpd.Probe, "GET /health", small, n.probe)
	metrics := promhttp.HandlerFor(n.Metrics.Registry, promhttp.HandlerOpts{})
	handle("GET /metrics", heavy, func(w http.ResponseWriter, r *http.Request) error {
		metrics.ServeHTTP(w, r)
		return nil
	})
	alt := altda.Backend{Kind: altda.BlobID, MaxSize: n.maxBlobSize(), Uploads: n.uploads, Get: n.altGet}
	if n.Producer != nil {
		alt.Put = n.altPut
	}
	alt.Register(mux)
	(&celestia.Server{Chain: n.rpcChain, MaxBody: max(n.maxBatchBody(), leastRPCBody), Uploads: n.uploads}).Register(mux)
	return mux
}

func ok(w http.ResponseWriter, value any) error { return httpd.JSON(w, http.StatusOK, value) }

type class struct {
	status int
	causes []error
}

// statuses puts what is final last: an error with several causes must not tell a
// rollup to give up on data that may yet be had.
var statuses = []class{
	{http.StatusServiceUnavailable, []error{
		records.ErrNotReached, blobs.ErrNotAccepted, das.ErrUnavailable, produce.ErrBusy, produce.ErrNotPlaced,
		produce.ErrStopped, store.ErrDamaged, ledger.ErrNoWitness, context.DeadlineExceeded,
	}},
	{http.StatusUnprocessableEntity, []error{produce.ErrKeyReused}},
	{http.StatusRequestEntityTooLarge, []error{produce.ErrTooLarge}},
	{http.StatusGone, []error{records.ErrPruned}},
	{http.StatusConflict, []error{blobs.ErrInvalid}},
	{http.StatusNotFound, []error{blobs.ErrDisproved}},
}

// classify gives an error its HTTP status.
func classify(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("the node ran out of time to get the data: %w", err)
	}
	for _, c := range statuses {
		if slices.ContainsFunc(c.causes, func(cause error) bool { return errors.Is(err, cause) }) {
			return httpd.Errorf(c.status, "%s", err)
		}
	}
	return err
}

func (n *Node) chain(name string) (*Chain, error) {
	c, err := n.Network.Chain(name)
	if err != nil {
		return nil, httpd.Errorf(http.StatusNotFound, "%s", err)
	}
	for _, f := range n.Chains {
		if f.Records.Chain == c {
			return f, nil
		}
	}
	if _, err := c.Opening(); err != nil {
		return nil, httpd.Errorf(http.StatusNotFound, "%s", err)
	}
	if n.Producer == nil {
		return nil, httpd.Errorf(http.StatusNotFound, "the node does not follow the chain %q; ask another, or add it with --follow", name)
	}
	return nil, httpd.Errorf(http.StatusNotFound, "a producer follows only its own chain; ask a light or full node about %q", name)
}

func (n *Node) onChain(handler func(*Chain, http.ResponseWriter, *http.Request) error) httpd.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		f, err := n.chain(r.PathValue("chain"))
		if err != nil {
			return err
		}
		return handler(f, w, r)
	}
}
