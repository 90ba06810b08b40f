package celestia

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

const (
	maxBlobs      = 50_000 // in one submission
	maxNamespaces = 16     // in one read
	maxParams     = 4
)

var methods = map[string]func(context.Context, Chain, json.RawMessage) (any, error){
	"blob.Submit":        submit,
	"blob.GetAll":        getAll,
	"blob.Get":           get,
	"blob.GetProof":      getProof,
	"blob.Included":      included,
	"header.NetworkHead": head,
	"header.LocalHead":   head,
	"header.GetByHeight": getHeader,
}

func readsBlobs(method string) bool {
	return strings.HasPrefix(method, "blob.") && method != "blob.Submit"
}

// parse decodes the first parameters into the targets, by position. It skips a
// parameter whose target is nil.
func parse(params json.RawMessage, targets ...any) error {
	given, err := httpd.List[json.RawMessage](json.NewDecoder(bytes.NewReader(params)), "parameters", maxParams)
	if err != nil || len(given) < len(targets) {
		return failuref(badParams, "params must be a list of the method's parameters, of which it needs %d", len(targets))
	}
	for i, target := range targets {
		if target == nil {
			continue
		}
		// A null is refused. It would leave a height at 0, which reads as an empty
		// block.
		if err := json.Unmarshal(given[i], target); err != nil {
			return failuref(badParams, "parameter %d: %.300s", i, err)
		} else if string(given[i]) == "null" {
			return failuref(badParams, "parameter %d is null", i)
		}
	}
	return nil
}

// submit ignores the options, which are about fees and accounts.
func submit(ctx context.Context, chain Chain, params json.RawMessage) (any, error) {
	if err := httpd.MayWrite(ctx); err != nil {
		return nil, err
	}
	var list json.RawMessage
	if err := parse(params, &list); err != nil {
		return nil, err
	}
	given, err := httpd.List[wireBlob](json.NewDecoder(bytes.NewReader(list)), "blobs", maxBlobs)
	if refusal, ok := errors.AsType[*httpd.Error](err); ok && refusal.Status == http.StatusRequestEntityTooLarge {
		return nil, fmt.Errorf("%w: %w", ErrTooLarge, err)
	} else if err != nil {
		return nil, failuref(badParams, "%s", err)
	} else if len(given) == 0 {
		return nil, failuref(badParams, "a submission needs at least one blob")
	}
	blobs := make([]Blob, len(given))
	for i, blob := range given {
		if blobs[i], err = blob.checked(); err != nil {
			return nil, failuref(badParams, "blob %d: %s", i, err)
		}
	}
	return chain.Submit(ctx, blobs)
}

// read returns a block's blobs in a namespace. It treats height 0 as an empty block,
// since a new rollup's followers start there.
func read(ctx context.Context, chain Chain, height uint64, in namespace) (blobs []wireBlob, err error) {
	if err := in.check(); err != nil {
		return nil, failuref(badParams, "%s", err)
	} else if height == 0 {
		return nil, nil
	}
	all, err := chain.Blobs(ctx, height, in.String())
	for _, data := range all {
		if len(data) > 0 { // clients could not decode an answer that holds an empty blob
			blobs = append(blobs, wireBlob{Namespace: in, Data: data, Commitment: commitment(in, data), Index: -1})
		}
	}
	return blobs, err
}

func getAll(ctx context.Context, chain Chain, params json.RawMessage) (any, error) {
	var height uint64
	var list json.RawMessage
	if err := parse(params, &height, &list); err != nil {
		return nil, err
	}
	namespaces, err := httpd.List[namespace](json.NewDecoder(bytes.NewReader(list)), "namespaces", maxNamespaces)
	if err != nil {
		return nil, failuref(badParams, "%s", err)
	} else if len(namespaces) == 0 {
		return nil, failuref(badParams, "name at least one namespace")
	}
	blobs := []wireBlob{}
	for i, in := range namespaces {
		if slices.ContainsFunc(namespaces[:i], func(earlier namespace) bool { return bytes.Equal(earlier, in) }) {
			continue
		}
		found, err := read(ctx, chain, height, in)
		if err != nil {
			return nil, err
		}
		blobs = append(blobs, found...)
	}
	return blobs, nil
}

func find(ctx context.Context, chain Chain, height uint64, in namespace, wanted []byte) (wireBlob, error) {
	blobs, err := read(ctx, chain, height, in)
	if err != nil {
		return wireBlob{}, err
	}
	if i := slices.IndexFunc(blobs, func(blob wireBlob) bool { return bytes.Equal(blob.Commitment, wanted) }); i >= 0 {
		return blobs[i], nil
	}
	return wireBlob{}, errNotFound
}

func get(ctx context.Context, chain Chain, params json.RawMessage) (any, error) {
	var height uint64
	var wanted wireBlob
	if err := parse(params, &height, &wanted.Namespace, &wanted.Commitment); err != nil {
		return nil, err
	}
	return find(ctx, chain, height, wanted.Namespace, wanted.Commitment)
}

// getProof returns an empty proof if the blob is there. Celestia's proofs lead to a
// root that Colonnade's headers do not have. The node has verified the blob itself.
func getProof(ctx context.Context, chain Chain, params json.RawMessage) (any, error) {
	_, err := get(ctx, chain, params)
	return []any{}, err
}

// included reports whether the blob is in the block. It ignores the proof.
func included(ctx context.Context, chain Chain, params json.RawMessage) (any, error) {
	var height uint64
	var wanted wireBlob
	if err := parse(params, &height, &wanted.Namespace, nil, &wanted.Commitment); err != nil {
		return nil, err
	}
	_, err := find(ctx, chain, height, wanted.Namespace, wanted.Commitment)
	if errors.Is(err, errNotFound) {
		return false, nil
	}
	return true, err
}

// header has its height twice, as a text and as a number, since clients read both.
type header struct {
	Height uint64 `json:"height,string"`
	Header struct {
		ChainID string    `json:"chain_id"`
		Height  uint64    `json:"height"`
		Time    time.Time `json:"time"`
	} `json:"header"`
}

// headerAt returns the header at a height. Height 0 has no block, and gets the Unix
// epoch as its time, so that all nodes agree on it.
func headerAt(chain Chain, height uint64) (h header, err error) {
	made := time.Unix(0, 0)
	if height > 0 {
		made, err = chain.Time(height)
	}
	h.Height, h.Header.ChainID, h.Header.Height, h.Header.Time = height, chain.Name(), height, made.UTC()
	return h, err
}

func head(_ context.Context, chain Chain, _ json.RawMessage) (any, error) {
	height := chain.Head()
	if height == 0 {
		return nil, errors.New("the node has no accepted block")
	}
	return headerAt(chain, height)
}

func getHeader(_ context.Context, chain Chain, params json.RawMessage) (any, error) {
	var height uint64
	if err := parse(params, &height); err != nil {
		return nil, err
	}
	return headerAt(chain, height)
}
