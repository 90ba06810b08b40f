package follow

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

// sample makes one attempt at a block's samples, and keeps those that it gets.
func (f *Follower) sample(ctx context.Context, e chaindb.Entry) (err error) {
	if len(e.Samples) == 0 {
		// On disk before any is asked for, and never drawn again.
		e, err = f.DB.Update(e.Header.Height, func(e *chaindb.Entry, _ *chaindb.Batch) error {
			e.Samples = das.Draw(e.Header, f.SampleBits)
			return nil
		})
		if err != nil {
			return err
		}
	}
	haul := f.heldHaul(ctx, e, e.Samples)
	missing := f.Chunks.Fetch(ctx, haul, e.Samples)
	if missing == nil { // a custodian may have had some of its own samples in custody
		counted := e.Sources[das.FromCustodian] + e.Sources[das.FromHolder] + haul.Sources[das.FromCustodian] + haul.Sources[das.FromHolder]
		haul.Sources[das.FromCustodian] += max(0, len(e.Samples)-counted)
	}
	e, err = f.record(haul, missing == nil, func(e *chaindb.Entry, b *chaindb.Batch) error {
		b.PutChunks(e, haul.Commitments, haul.List())
		return nil
	})
	for source, count := range haul.Sources {
		f.Metrics.Samples[source].Add(float64(count))
	}
	if err = errors.Join(missing, err); err == nil {
		f.Log.Info("block available", "height", e.Header.Height, "size", e.Header.Size, "samples", len(e.Samples),
			"from_custodians", e.Sources[das.FromCustodian], "downloaded", e.Downloaded,
			"took", e.Available.Sub(e.Received).Round(time.Millisecond), "accepted", look(f, f.accepted))
	}
	return err
}
