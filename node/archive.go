package node

import (
	"errors"
	"fmt"

	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

// archiveKey is where the home notes whether it is an archive, with one of the
// values below. The first release kept no such note.
const archiveKey = "/node/archive/1"

const (
	notArchive      = "no"
	isArchive       = "yes"
	presumedArchive = "presumed" // inferred from a home of the first release, and not yet confirmed
)

// settleArchive decides whether the node is an archive, and notes that in the home.
// A home that was an archive stays one, unless the operator says otherwise.
func (n *Node) settleArchive() error {
	noted, err := n.home.Get(archiveKey)
	state := string(noted)
	switch {
	case n.config.Archive:
		state = isArchive
	case n.config.EndArchive:
		state = notArchive
	case errors.Is(err, store.ErrNotFound):
		if state, err = n.inferArchive(); err != nil {
			return err
		}
	case err != nil:
		return err
	}
	switch n.config.Archive = state != notArchive; {
	case state == presumedArchive:
		n.warnings.Raise("archive_presumed", "", "the home holds blocks from before the retention, so it is taken for an archive and nothing is pruned; say which it is with --archive or --archive=false")
	case state == isArchive:
		n.config.Log.Info("the home is an archive, and stays one until it is started with --archive=false")
	case len(noted) > 0 && string(noted) != notArchive:
		n.config.Log.Warn("the home is no longer an archive; blocks past the retention will be deleted")
	}
	if state == string(noted) {
		return nil
	}
	var batch store.Batch
	batch.Put(archiveKey, []byte(state))
	if err = n.home.Commit(&batch); errors.Is(err, store.ErrFull) {
		// The node must start, so that it can prune. The next start tries again.
		n.warnings.Note("archive_not_noted", "", fmt.Sprintf("it cannot note whether the home is an archive: %s", err))
		return nil
	}
	return err
}

// inferArchive guesses whether a home of the first release was an archive. It was if
// it holds a block that would otherwise have been pruned.
func (n *Node) inferArchive() (string, error) {
	network := n.config.Network
	for _, c := range network.Chains {
		db := n.shelf.Chain(c.ID)
		progress, err := db.Progress()
		if err != nil {
			return "", err
		}
		oldest, failure := db.Entry(progress.Accepted.From(max(progress.Floor, 1)))
		newest, err := db.Entry(progress.Accepted.Max())
		if err = errors.Join(failure, err); errors.Is(err, store.ErrNotFound) {
			continue
		} else if err != nil {
			return "", err
		}
		limit := network.Retention
		if progress.Floor > progress.Anchor { // the node has pruned before, and pruning lags behind the retention
			limit += 2 * (&verdict.Rules{Retention: limit}).Grace()
		}
		if !oldest.Available.IsZero() && newest.Received.Sub(oldest.Available) > limit {
			return presumedArchive, nil
		}
	}
	return notArchive, nil
}

// archiveFrom returns the height from which an archive has every block, or 0.
func archiveFrom(progress chaindb.Progress) uint64 {
	return max(progress.Anchor, progress.Floor)
}
