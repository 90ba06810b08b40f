package evnode

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"math/rand/v2"
	"net/http"
	"testing"
	"time"

	"github.com/celestiaorg/go-square/merkle"
	"github.com/celestiaorg/go-square/v3/inclusion"
	"github.com/celestiaorg/go-square/v3/share"
	"github.com/filecoin-project/go-jsonrpc"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type blob struct {
	Namespace    share.Namespace `json:"namespace"`
	Data         []byte          `json:"data"`
	ShareVersion uint8           `json:"share_version"`
	Commitment   []byte          `json:"commitment"`
	Index        int             `json:"index"`
}

// namespace is what ev-node makes of the text in its flags.
func namespace(text string) share.Namespace {
	sum := sha256.Sum256([]byte(text))
	return share.MustNewV0Namespace(sum[:share.NamespaceVersionZeroIDSize])
}

func newBlob(in share.Namespace, size int) *blob {
	const subtreeRootThreshold = 64
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(data)
	commitment := must(inclusion.CreateCommitment(must(share.NewV0Blob(in, data)), merkle.HashFromByteSlices, subtreeRootThreshold))
	return &blob{Namespace: in, Data: data, Commitment: commitment, Index: -1}
}

// header has the types in which ev-node decodes these fields.
type header struct {
	Height uint64 `json:"height,string"`
	Header struct {
		ChainID string `json:"chain_id"`
		Height  uint64
		Time    time.Time
	}
}

// A client's functions are filled in by go-jsonrpc.
type client struct {
	blob struct {
		Submit   func(ctx context.Context, blobs []*blob, options map[string]any) (uint64, error)
		GetAll   func(ctx context.Context, height uint64, in []share.Namespace) ([]*blob, error)
		Get      func(ctx context.Context, height uint64, in share.Namespace, commitment []byte) (*blob, error)
		GetProof func(ctx context.Context, height uint64, in share.Namespace, commitment []byte) ([]json.RawMessage, error)
		Included func(ctx context.Context, height uint64, in share.Namespace, proof []json.RawMessage, commitment []byte) (bool, error)
	}
	header struct {
		NetworkHead func(ctx context.Context) (*header, error)
		LocalHead   func(ctx context.Context) (*header, error)
		GetByHeight func(ctx context.Context, height uint64) (*header, error)
	}
}

// dial connects as ev-node does: it tries WebSocket, and falls back to HTTP.
func dial(t *testing.T, url, token string) *client {
	t.Helper()
	c, auth := new(client), http.Header{}
	if token != "" {
		auth.Set("Authorization", "Bearer "+token)
	}
	for name, methods := range map[string]any{"blob": &c.blob, "header": &c.header} {
		if hangUp, err := jsonrpc.NewClient(t.Context(), "ws"+url[len("http"):], name, methods, auth); err == nil {
			hangUp()
			t.Fatal("the node accepts WebSocket, so ev-node would wait for subscriptions and never poll")
		}
		t.Cleanup(must(jsonrpc.NewClient(t.Context(), url, name, methods, auth)))
	}
	return c
}
