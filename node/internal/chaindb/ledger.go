package chaindb

import (
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/ledgerdb"
	"github.com/colonnade-da/colonnade/store"
)

// cachedTiles is the memory, in bytes, for the ledgers of all chains together.
const cachedTiles = 48 << 20

// ledgerDisk is the home, with damaged values counted like any others.
type ledgerDisk struct {
	*store.Home
	shelf *Shelf
}

func (d ledgerDisk) Get(key string) ([]byte, error) { return d.shelf.get(key) }

// OpenLedger opens the ledger that progress names. Call it once, before the chain is in use.
func (db *DB) OpenLedger(progress Progress) (_ *ledgerdb.Ledger, err error) {
	db.ledger, err = ledgerdb.Open(ledgerdb.Config{
		Disk: ledgerDisk{db.home, db.Shelf}, Cache: db.tiles, Prefix: db.prefix, Log: db.log,
		Height: progress.LedgerBefore, Root: progress.LedgerRoot,
	})
	return db.ledger, err
}

// PutStep is [ledgerdb.Ledger.PutStep].
func (b *Batch) PutStep(after ledger.Tree) (err error) {
	b.landed, err = b.db.ledger.PutStep(&b.inner, after)
	return err
}

// PutCopy is [ledgerdb.Ledger.PutCopy].
func (b *Batch) PutCopy(height uint64) (err error) {
	b.landed, err = b.db.ledger.PutCopy(&b.inner, height)
	return err
}
