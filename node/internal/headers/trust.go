package headers

import (
	"fmt"

	"github.com/colonnade-da/colonnade/chain"
)

// Trusted names the header that the operator trusts. Its height is 0 for none.
type Trusted struct {
	Height uint64
	Hash   chain.Hash
}

// check fails if the header has the trusted height but another hash.
func (t Trusted) check(header chain.Header) error {
	if header.Height != t.Height || header.Hash() == t.Hash {
		return nil
	}
	return fmt.Errorf("the producer's header at height %d has the hash %s, not the trusted %s", t.Height, header.Hash(), t.Hash)
}

// refuses reports whether a new header contradicts the trusted one. That stops the
// node, since either the operator has made a mistake or the producer has forked. The
// caller holds in.admitting.
func (in *Inbox) refuses(header chain.Header) bool {
	err := in.trusted.check(header)
	if err != nil && in.mistrust == nil {
		in.mistrust = err
		close(in.misled)
	}
	return err != nil
}
