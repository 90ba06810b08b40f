package light

import (
	"context"
	"fmt"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

// Accounts reads accounts without a ledger.
type Accounts struct {
	Records *records.Chain
	Peers   protocol.Client
}

// Account gets the account after a block from a holder, with a witness that it
// checks against that block's header.
func (a Accounts) Account(ctx context.Context, height uint64, address ledger.Address) (ledger.Account, error) {
	e, err := a.Records.Entry(height)
	if err != nil {
		return ledger.Account{}, err
	}
	for _, holder := range a.Peers.Holders(a.Records.Chain.ID) {
		limited, cancel := context.WithTimeout(ctx, headers.PollTimeout)
		account, err := a.Peers.Account(limited, holder, e.Header, address)
		if cancel(); err == nil {
			return account, nil
		}
		a.Peers.Doubt(holder)
	}
	return ledger.Account{}, fmt.Errorf("%w: no full node or producer proved the account after block %d", das.ErrUnavailable, height)
}
