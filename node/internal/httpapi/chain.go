package httpapi

import (
	"context"
	"fmt"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/blobs"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// Chain is what the routes of one chain answer from.
type Chain struct {
	*blobs.Reader
	Accounts Accounts
}

// Accounts reads an account after an accepted block.
type Accounts interface {
	Account(ctx context.Context, height uint64, address ledger.Address) (ledger.Account, error)
}

func (c *Chain) block(height uint64) (api.Block, error) {
	found, err := c.Records.Block(height, c.Judge.Rules.Role == verdict.Light)
	return found, c.OrExpired(height, err)
}

// frontier returns the next height that the node will accept, as far as it knows.
func (c *Chain) frontier() uint64 {
	status := c.Records.Status()
	return max(status.Accepted+1, status.Anchor)
}

// acceptedSize returns the size of a block that is accepted and still kept.
func (c *Chain) acceptedSize(height uint64) (int64, error) {
	if err := c.Accepted(height); err != nil {
		return 0, err
	}
	e, err := c.Records.Entry(height)
	return min(int64(e.Header.Size), c.Records.Chain.Network.MaxBlockSize), err
}

// acceptedBlobs returns all that an accepted block holds in a namespace, or fails.
func (c *Chain) acceptedBlobs(ctx context.Context, height uint64, namespace string) ([]api.Blob, error) {
	if err := c.Accepted(height); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	found, err := c.Blobs(ctx, height, namespace)
	if convicted := c.Accepted(height); convicted != nil { // a proof may have come during the read
		return nil, convicted
	}
	return found, err
}

// account returns an account after the newest accepted block.
func (c *Chain) account(ctx context.Context, address ledger.Address) (_ api.Account, err error) {
	var found ledger.Account
	height := c.Records.Accepted()
	switch {
	case height > 0:
		found, err = c.Accounts.Account(ctx, height, address)
	case c.Records.Progress().Anchor != 1:
		err = fmt.Errorf("%w: no block has been accepted yet", records.ErrNotReached)
	default:
		var opening ledger.Tree
		if opening, err = c.Records.Chain.Opening(); err == nil {
			found, err = opening.Account(address)
		}
	}
	return api.Account{Address: address, Balance: found.Balance, Nonce: found.Nonce, Height: height}, err
}
