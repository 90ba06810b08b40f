package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/blobs"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

const (
	defaultBlocks = 100
	maxBlocks     = 1000
	// readTimeout bounds a read that has to go to the network, unless its bytes are flowing.
	readTimeout = 5 * time.Minute
)

func block(f *Chain, w http.ResponseWriter, r *http.Request) error {
	height, err := heightOf(r)
	if err != nil {
		return err
	}
	found, err := f.block(height)
	if err != nil {
		return err
	}
	return ok(w, found)
}

// Range is the answer about a run of heights. The node has not yet reached the
// heights that are in neither list.
type Range struct {
	Blocks []api.Block `json:"blocks"`
	// Pruned holds the heights that are past the retention, or before the anchor.
	Pruned []Span `json:"pruned,omitempty"`
}

// Span is the heights from First to Last, both included.
type Span struct {
	First uint64 `json:"first"`
	Last  uint64 `json:"last"`
}

func blocks(f *Chain, w http.ResponseWriter, r *http.Request) error {
	query, err := queryOf(r)
	if err != nil {
		return err
	}
	limit := uint64(defaultBlocks)
	if query.Has("limit") {
		if limit, err = number("limit", query.Get("limit"), maxBlocks); err != nil {
			return err
		}
	}
	head := f.Records.Status().Head
	from := max(head, limit) - limit + 1
	if query.Has("from") {
		if from, err = number("from", query.Get("from"), chain.MaxHeight); err != nil {
			return err
		}
	}
	found, floor := Range{Blocks: []api.Block{}}, f.Records.Progress().Floor
	for height := from; height < from+limit && (height <= head || height < floor); height++ {
		block, err := f.block(height)
		switch last := len(found.Pruned) - 1; {
		case err == nil:
			found.Blocks = append(found.Blocks, block)
		case errors.Is(err, records.ErrNotReached):
		case !errors.Is(err, records.ErrPruned):
			return err
		case last >= 0 && found.Pruned[last].Last == height-1:
			found.Pruned[last].Last = height
		default:
			found.Pruned = append(found.Pruned, Span{First: height, Last: height})
		}
	}
	return ok(w, found)
}

func blockBlobs(f *Chain, w http.ResponseWriter, r *http.Request) error {
	height, err := heightOf(r)
	if err != nil {
		return err
	}
	namespace, err := namespaceOf(r)
	if err != nil {
		return err
	}
	ctx, cancel := flow.WithTimeout(r.Context(), readTimeout, readTimeout)
	defer cancel()
	list, err := f.Blobs(ctx, height, namespace)
	if err != nil {
		return err
	}
	return ok(w, map[string]any{"blobs": list})
}

func blobIDOf(r *http.Request) (id chain.BlobID, _ error) {
	if err := id.UnmarshalText([]byte(r.PathValue("id"))); err != nil {
		return id, badRequest("the id: %s", err)
	}
	return id, nil
}

func (n *Node) blobProof(w http.ResponseWriter, r *http.Request) error {
	id, err := blobIDOf(r)
	if err != nil {
		return err
	}
	file, err := n.readAbout(r.Context(), id, (*Chain).Proof)
	if err == nil {
		httpd.Write(w, http.StatusOK, "application/json", file)
	}
	return err
}

func (n *Node) blob(w http.ResponseWriter, r *http.Request) error {
	id, err := blobIDOf(r)
	if err != nil {
		return err
	}
	data, err := n.readBlob(r.Context(), id)
	if err == nil {
		httpd.Bytes(w, data)
	}
	return err
}

func (n *Node) altGet(ctx context.Context, payload []byte) ([]byte, error) {
	id, err := chain.ParseBlobID(payload)
	if err != nil {
		return nil, badRequest("the commitment: %s", err)
	}
	data, err := n.readBlob(ctx, id)
	// A producer that signed two blocks for one height may have put the blob in the
	// other block. So the answer must not be 404, on which op-node halts for good.
	if errors.Is(err, blobs.ErrDisproved) && n.chainOf(id).Records.Convicted(id.Height) && id.Height <= chain.MaxHeight {
		err = fmt.Errorf("%w: block %d, which does not hold this blob", blobs.ErrInvalid, id.Height)
	}
	return data, classify(err)
}

func (n *Node) readBlob(ctx context.Context, id chain.BlobID) ([]byte, error) {
	return n.readAbout(ctx, id, (*Chain).Blob)
}

// readAbout finds a blob's chain, and calls read on it within [readTimeout].
func (n *Node) readAbout(ctx context.Context, id chain.BlobID, read func(*Chain, context.Context, chain.BlobID) ([]byte, error)) ([]byte, error) {
	ctx, cancel := flow.WithTimeout(ctx, readTimeout, readTimeout)
	defer cancel()
	if f := n.chainOf(id); f != nil {
		return read(f, ctx, id)
	}
	// Not 404: nothing here disproves the id, and a rollup would give up on the blob.
	return nil, httpd.Errorf(http.StatusServiceUnavailable,
		"the blob is on the chain whose id starts with 0x%x, which this node does not follow; check its network file", id.Chain)
}

// chainOf returns nil if the node does not follow a blob's chain.
func (n *Node) chainOf(id chain.BlobID) *Chain {
	for _, f := range n.Chains {
		if [8]byte(f.Records.Chain.ID[:]) == id.Chain {
			return f
		}
	}
	return nil
}

func fraudProof(f *Chain, w http.ResponseWriter, _ *http.Request) error {
	proof, fraud := f.Records.Proof()
	if proof == nil {
		return httpd.Errorf(http.StatusNotFound, "the node knows of no fraud on the chain %q", f.Records.Chain.Name)
	}
	file, err := proof.File(fraud)
	if err == nil {
		httpd.Write(w, http.StatusOK, "application/json", file)
	}
	return err
}

func needsTransfers(c *chain.Chain) error {
	if c.Machine != (ledger.Transfers{}).Name() {
		return badRequest("the chain %q runs the state machine %q, which has no accounts or transfers", c.Name, c.Machine)
	}
	return nil
}

func account(f *Chain, w http.ResponseWriter, r *http.Request) error {
	var address ledger.Address
	if err := address.UnmarshalText([]byte(r.PathValue("address"))); err != nil {
		return badRequest("the address: %s", err)
	}
	if err := needsTransfers(f.Records.Chain); err != nil {
		return err
	}
	found, err := f.account(r.Context(), address)
	if err != nil {
		return err
	}
	return ok(w, found)
}
