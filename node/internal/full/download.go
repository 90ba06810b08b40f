package full

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/ledgerdb"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// promptPage is how long a page may take before other holders are tried.
const promptPage = 2 * time.Second

// fetchLedger replaces the ledger with the state before a block. It takes that from
// the network file if it is the opening state, and else from holders. The pages that
// it has fetched stay on disk for the next attempt.
func (r *Runner) fetchLedger(ctx context.Context, before chain.Header) error {
	err := r.State.Change(ctx, func(change Change) error { return r.replace(ctx, change, before) })
	if err == nil {
		r.Records.Warnings.Clear(damageCode, r.Records.Chain.Name)
	}
	return err
}

func (r *Runner) replace(ctx context.Context, change Change, before chain.Header) error {
	opening, err := r.Records.Chain.Opening()
	if err != nil {
		return err
	} else if opening.Root() == before.RootBefore {
		return change.Replace(opening, before.Height, nil)
	}
	copied, err := change.stored.Copy(before.RootBefore)
	if err != nil {
		return err
	}
	for from := (&holders{runner: r, took: map[das.Peer]time.Duration{}}); copied.Next() != nil; {
		if r.Records.Progress().Next() != before.Height {
			return records.ErrOvertaken
		}
		// After a failure, the node keeps showing that failure until a page arrives.
		if len(from.took) > 0 || !r.failing {
			percent := int(binary.BigEndian.Uint16(copied.Next()[:])) * 100 >> 16 // paths are hashes, so they are spread evenly
			r.setObstacle(verdict.Reason{Kind: verdict.FetchingLedger, Height: before.Height, Have: percent})
		}
		if err := from.addPage(ctx, before, copied); err != nil {
			return err
		}
	}
	if err = change.adoptCopy(before.RootBefore, before.Height, nil); err == nil {
		r.Records.Log.Info("fetched the ledger and checked it against the header", "height", before.Height, "root", before.RootBefore)
	}
	return err
}

// holders chooses whom to ask for each page. It stays with a holder that answers
// within promptPage. Otherwise it tries each of the others, and then takes the
// quickest.
type holders struct {
	runner *Runner
	took   map[das.Peer]time.Duration // for its last page
}

// addPage goes through the holders until one gives the next page.
func (h *holders) addPage(ctx context.Context, before chain.Header, copied *ledgerdb.Copy) error {
	peers := h.runner.Peers
	candidates := peers.Holders(before.Chain)
	slices.SortStableFunc(candidates, func(a, b das.Peer) int {
		return cmp.Compare(cmp.Or(h.took[a], promptPage), cmp.Or(h.took[b], promptPage))
	})
	refusal := errors.New("no holder is known")
	for _, holder := range candidates {
		err := h.runner.Room.Page(ctx, before.Height, func(ctx context.Context) error {
			began := time.Now()
			leaves, next, err := peers.Page(ctx, holder, before, *copied.Next())
			if refusal = err; err != nil {
				h.took[holder] = time.Hour
				return ctx.Err()
			}
			h.took[holder] = max(time.Since(began), 1)
			return copied.Add(leaves, next)
		})
		if err != nil || refusal == nil {
			return err
		}
	}
	return fmt.Errorf("no peer gives the ledger before it (%w); name a full node that has it with --peer, or a later block with --trust", refusal)
}
