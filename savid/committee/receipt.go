package committee

import (
	"context"
	"fmt"
	"io"

	"github.com/colonnade-da/colonnade/internal/base/bls"
)

// receipt is a member's signature of a claim, checked. Only the field of the
// committee's scheme is set.
type receipt struct {
	ecdsa Signature
	bls   bls.Signature
}

var errWrongReceipt = fmt.Errorf("%w: the receipt is not its signature of this claim", errWrongAnswer)

// checkTransport reports why the client can get no receipts, if so.
func (c *Client) checkTransport() error {
	if _, able := c.Transport.(BLSTransport); !able && c.Committee.Scheme() == SchemeBLS {
		return fmt.Errorf("a BLS committee needs a BLSTransport, and %T has no StoreBLS", c.Transport)
	}
	return nil
}

// obtainReceipt sends a member its chunk. It checks each receipt by itself. One wrong
// receipt would spoil an aggregate, and the aggregate would not show who sent it.
func (c *Client) obtainReceipt(ctx context.Context, member int, offer Offer, body io.Reader) (none receipt, _ error) {
	claim := c.Committee.Claim(offer.Commitment, offer.Expiry)
	if transport, able := c.Transport.(BLSTransport); able && c.Committee.Scheme() == SchemeBLS {
		encoded, err := transport.StoreBLS(ctx, member, offer, body)
		if err != nil {
			return none, err
		}
		signature, err := bls.ParseSignature(encoded)
		if err != nil || !c.Committee.keys[member].Verify(claim[:], signature) {
			return none, errWrongReceipt
		}
		return receipt{bls: signature}, nil
	}
	signature, err := c.Transport.Store(ctx, member, offer, body)
	if err != nil {
		return none, err
	}
	if signer, err := signature.signer(claim); err != nil || signer != c.Committee.members[member] {
		return none, errWrongReceipt
	}
	return receipt{ecdsa: signature}, nil
}

// certify makes a certificate of receipts, which are keyed by member number.
func (c *Committee) certify(offer Offer, receipts map[int]receipt) *Certificate {
	certificate := &Certificate{Commitment: offer.Commitment, Expiry: offer.Expiry}
	if c.Scheme() == SchemeBLS {
		certificate.Aggregate = c.aggregate(receipts)
	} else {
		certificate.Signatures = c.byAddress(receipts)
	}
	return certificate
}
