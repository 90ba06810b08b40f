// Package altda serves the OP Stack's alt-DA routes with generic commitments,
// over whatever stores the data. Start at [Backend].
package altda

import (
	"bytes"
	"context"
	"net/http"
	"slices"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

// A commitment is the OP Stack's type "generic", our layer byte, and a payload.
const (
	keccakType  = 0x00
	genericType = 0x01
	layer       = 0x5a
)

// The first byte of a payload says what follows.
const (
	BlobID      = 0x01
	Certificate = 0x02
)

const (
	// A put may wait long for its block, and Uploads bounds its memory.
	putsAtOnce = 256
	getsAtOnce = 16
	// bodiesAtOnce is how many of the largest bodies fit the default Uploads.
	bodiesAtOnce = 16
)

// ErrReadOnly answers a write to a node that is no producer.
var ErrReadOnly = &httpd.Error{
	Status: http.StatusMethodNotAllowed, Code: "not_producer",
	Message: "this node is no producer; send blobs and transfers to the API of the chain's producer",
}

var errKeccak = httpd.Errorf(http.StatusBadRequest,
	`keccak commitments are not supported: run op-batcher with --altda.da-service=true, and set da_commitment_type to "GenericCommitment" in the rollup configuration`)

// Backend stores data. Its errors choose their status by wrapping an
// [*httpd.Error]. A rollup takes 404 as final, so Get may
// say that only of a payload that provably names nothing.
type Backend struct {
	// Kind is the first byte of this backend's payloads.
	Kind byte
	// MaxSize bounds the data of one Put.
	MaxSize int64
	// Uploads, if set, is room that puts share with other routes.
	Uploads *httpd.Uploads
	// Put returns a payload, first byte included, that binds the data. If it is
	// nil, puts are refused unread with [ErrReadOnly].
	Put func(ctx context.Context, data []byte) (payload []byte, err error)
	// Get returns only data that it has checked against the payload.
	Get func(ctx context.Context, payload []byte) ([]byte, error)
}

// Register adds /put and /get to mux. They are [httpd.Terse] routes, since
// Optimism's client never closes the body of an error.
func (b Backend) Register(mux *httpd.Mux) {
	if b.Uploads == nil {
		b.Uploads = httpd.NewUploads(bodiesAtOnce * b.MaxSize)
	}
	mux.HandleAs(httpd.Terse, "POST /put", putsAtOnce, b.put)
	mux.HandleAs(httpd.Terse, "POST /put/{commitment...}", putsAtOnce, b.put)
	// All below /get/, so that a mangled commitment is not a 404 for want of a route.
	mux.HandleAs(httpd.Terse, "GET /get/{commitment...}", getsAtOnce, b.get)
}

func (b Backend) put(w http.ResponseWriter, r *http.Request) error {
	if r.PathValue("commitment") != "" { // only a hash can be known beforehand
		return errKeccak
	} else if b.Put == nil {
		return ErrReadOnly
	}
	return b.Uploads.Receive(r, "the data", b.MaxSize, func(data []byte) error {
		payload, err := b.Put(r.Context(), data)
		if err == nil {
			httpd.Bytes(w, slices.Concat([]byte{genericType, layer}, payload))
		}
		return err
	})
}

func (b Backend) get(w http.ResponseWriter, r *http.Request) error {
	commitment, err := hexutil.Decode(r.PathValue("commitment"))
	if err != nil {
		return httpd.Errorf(http.StatusBadRequest, "the commitment: %s", err)
	}
	payload, ours := bytes.CutPrefix(commitment, []byte{genericType, layer})
	switch {
	case len(commitment) > 0 && commitment[0] == keccakType:
		return errKeccak
	case !ours || len(payload) == 0:
		return httpd.Errorf(http.StatusBadRequest, "this is no Colonnade commitment, which starts with 0x015a")
	case payload[0] != b.Kind:
		return httpd.Errorf(http.StatusBadRequest,
			"this server reads commitments that start with 0x015a%02x; 0x015a01 is for a node, and 0x015a02 for 'savid gateway'", b.Kind)
	}
	data, err := b.Get(r.Context(), payload)
	if err == nil {
		httpd.Bytes(w, data)
	}
	return err
}
