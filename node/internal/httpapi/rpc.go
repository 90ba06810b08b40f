package httpapi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/rollup/altda"
	"github.com/colonnade-da/colonnade/internal/rollup/celestia"
	"github.com/colonnade-da/colonnade/node/internal/blobs"
	"github.com/colonnade-da/colonnade/node/internal/produce"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

// leastRPCBody is more than ev-node ever sends. So even if blocks are small, its
// request is read, and it gets the JSON-RPC error that makes it send less.
const leastRPCBody = 32 << 20

// rpcChain shows a chain's accepted blocks to package celestia.
type rpcChain struct {
	chain    *Chain
	producer *produce.Producer // or nil
}

func (n *Node) rpcChain(name string) (celestia.Chain, error) {
	if name == "" && len(n.Chains) == 1 {
		return rpcChain{n.Chains[0], n.Producer}, nil
	} else if name == "" {
		return nil, fmt.Errorf("the node follows %d chains; name one in the URL, as in /rpc/%s", len(n.Chains), n.Chains[0].Records.Chain.Name)
	}
	found, err := n.chain(name)
	return rpcChain{found, n.Producer}, err
}

func (c rpcChain) Name() string { return c.chain.Records.Chain.Name }

func (c rpcChain) Head() uint64 { return c.chain.Records.Status().Accepted }

func (c rpcChain) accepted(height uint64) error {
	err := c.chain.Accepted(height)
	if errors.Is(err, blobs.ErrNotAccepted) {
		return fmt.Errorf("%w: %w", celestia.ErrFuture, err)
	}
	return err
}

func (c rpcChain) Time(height uint64) (time.Time, error) {
	if err := c.accepted(height); err != nil {
		return time.Time{}, err
	}
	e, err := c.chain.Records.Entry(height)
	return records.Signed(e.Header), err
}

func (c rpcChain) Blobs(ctx context.Context, height uint64, namespace string) ([][]byte, error) {
	found, err := c.chain.acceptedBlobs(ctx, height, namespace)
	if errors.Is(err, blobs.ErrNotAccepted) {
		return nil, fmt.Errorf("%w: %w", celestia.ErrFuture, err)
	}
	return convert.Each(found, func(blob api.Blob) []byte { return blob.Data }), classify(err)
}

func (c rpcChain) Submit(ctx context.Context, batch []celestia.Blob) (uint64, error) {
	if c.producer == nil {
		return 0, altda.ErrReadOnly
	}
	receipts, err := c.producer.SubmitBlobs(ctx, "", convert.Each(batch, func(blob celestia.Blob) api.Submission { return api.Submission(blob) }))
	if errors.Is(err, produce.ErrTooLarge) {
		return 0, fmt.Errorf("%w: %w", celestia.ErrTooLarge, err)
	} else if err != nil {
		return 0, err
	}
	return receipts[0].Height, nil
}
