package follow

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

// giveBackTimeout bounds how long a worker spends on custodians.
const giveBackTimeout = 30 * time.Second

// rebuild makes one attempt at a whole block. It keeps even a partial set, which
// another full node may complete.
func (f *Follower) rebuild(ctx context.Context, e chaindb.Entry) error {
	haul := f.heldHaul(ctx, e, e.Held)
	block, missing := f.Chunks.Rebuild(ctx, haul)
	e, err := f.record(haul, missing == nil, func(e *chaindb.Entry, b *chaindb.Batch) error {
		if missing == nil {
			return b.PutBlock(e, block)
		}
		b.PutChunks(e, haul.Commitments, haul.List())
		return nil
	})
	if err = errors.Join(missing, err); err != nil {
		return err
	}
	source := das.FromHolder
	for _, resort := range []das.Source{das.FromCustodian, das.FromSamples} {
		if e.Sources[resort] > 0 {
			source = resort
		}
	}
	if f.Metrics.Rebuilds[source].Inc(); source == das.FromHolder {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, giveBackTimeout)
	defer cancel()
	placement, err := f.Chunks.Place(ctx, block)
	f.Metrics.Placed(placement)
	f.Log.Info("rebuilt a block that no holder gave, and offered it to its custodians", "height", e.Header.Height,
		"from_custodians", e.Sources[das.FromCustodian], "from_samples", e.Sources[das.FromSamples], "placed", placement.Placed)
	return err
}
