package full

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

// giveBackTimeout bounds how long a worker spends on custodians.
const giveBackTimeout = 30 * time.Second

// Rebuilder gets whole blocks.
type Rebuilder struct {
	Records *records.Chain
	Chunks  *das.Client
}

// Rebuild makes one attempt at a whole block. It keeps even a partial set, which
// another full node may complete.
func (r Rebuilder) Rebuild(ctx context.Context, e chaindb.Entry) error {
	haul := &das.Haul{Header: e.Header}
	r.Records.AddHeld(ctx, r.Chunks, haul, e, e.Held)
	block, missing := r.Chunks.Rebuild(ctx, haul)
	e, err := r.Records.Record(haul, missing == nil, func(e *chaindb.Entry, b *chaindb.Batch) error {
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
	// On a slow link the node asks other peers too, even if a holder serves it well.
	// If most chunks came from holders, the block was not withheld.
	if down, _ := r.Chunks.Throughput(); down.Limiting && 2*e.Sources[das.FromHolder] > e.Header.Shape().Columns {
		source = das.FromHolder
	}
	if r.Records.Metrics.Rebuilds[source].Inc(); source == das.FromHolder {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, giveBackTimeout)
	defer cancel()
	placement, err := r.Chunks.Place(ctx, block)
	r.Records.Metrics.Placed(placement)
	r.Records.Log.Info("rebuilt a block that no holder gave, and offered it to its custodians", "height", e.Header.Height,
		"from_custodians", e.Sources[das.FromCustodian], "from_samples", e.Sources[das.FromSamples], "placed", placement.Placed)
	return err
}
