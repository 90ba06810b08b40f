package light

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

// Sampler checks that blocks are available.
type Sampler struct {
	Records *records.Chain
	Chunks  *das.Client
	Bits    int
}

// Sample makes one attempt at a block's samples, and keeps those that it gets.
func (s Sampler) Sample(ctx context.Context, e chaindb.Entry) (err error) {
	if len(e.Samples) == 0 {
		// On disk before any is asked for, and never drawn again.
		e, err = s.Records.DB.Update(e.Header.Height, func(e *chaindb.Entry, _ *chaindb.Batch) error {
			e.Samples = das.Draw(e.Header, s.Bits)
			return nil
		})
		if err != nil {
			return err
		}
	}
	haul := &das.Haul{Header: e.Header}
	s.Records.AddHeld(ctx, s.Chunks, haul, e, e.Samples)
	missing := s.Chunks.Fetch(ctx, haul, e.Samples)
	if missing == nil { // a custodian may have had some of its own samples in custody
		counted := e.Sources[das.FromCustodian] + e.Sources[das.FromHolder] + haul.Sources[das.FromCustodian] + haul.Sources[das.FromHolder]
		haul.Sources[das.FromCustodian] += max(0, len(e.Samples)-counted)
	}
	e, err = s.Records.Record(haul, missing == nil, func(e *chaindb.Entry, b *chaindb.Batch) error {
		b.PutChunks(e, haul.Commitments, haul.List())
		return nil
	})
	for source, count := range haul.Sources {
		s.Records.Metrics.Samples[source].Add(float64(count))
	}
	if err = errors.Join(missing, err); err == nil {
		s.Records.Log.Info("block available", "height", e.Header.Height, "size", e.Header.Size, "samples", len(e.Samples),
			"from_custodians", e.Sources[das.FromCustodian], "downloaded", e.Downloaded,
			"took", e.Available.Sub(e.Received).Round(time.Millisecond), "accepted", s.Records.Accepted())
	}
	return err
}
