package ledgerdb

import (
	"crypto/ed25519"
	"errors"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/ledger"
)

// Each read and each write in turn fails, under a valid block and an invalid one.
func TestFailingDiskIsNeverAVerdict(t *testing.T) {
	sender := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	balances := []ledger.Balance{{Address: ledger.AddressOf(sender), Amount: 100}}
	for n := range 100 {
		balances = append(balances, ledger.Balance{Address: ledger.Address(hashedPath(n)), Amount: 1})
	}
	network := must(chain.NewNetwork(chain.DefaultParameters("test"), []chain.Entry{{Name: "main", Producer: ledger.AddressOf(sender), Balances: balances}}))
	c := network.Chains[0]
	draft := must(c.NewDraft(nil, must(c.Opening())))
	for n := range 3 {
		check(draft.AddTransaction(ledger.SignTransfer(sender, c.ID, ledger.Address(hashedPath(n)), 1, uint64(n)).Transaction()))
	}
	header, data := draft.Finish(time.Now())
	valid := must(chain.Seal(header, data, sender))
	header.RootAfter[0]++
	invalid := must(chain.Seal(header, data, sender))

	w := newWorld(t, 0, 0)
	check(w.replace(1, must(c.Opening())))
	w.cache, w.spillAbove = NewCache(0), 0
	for _, block := range []*chain.Block{valid, invalid} {
		for _, fault := range []error{errUnread, errCut} {
			for n, failed := int64(1), true; failed; n++ {
				w.disk.writesLeft.Store(1000)
				state := must(w.Begin())
				w.disk.reads.Store(0)
				if w.disk.failingRead.Store(n); errors.Is(fault, errCut) {
					w.disk.failingRead.Store(0)
					w.disk.writesLeft.Store(n - 1)
				}
				_, proof, err := fraudproof.Execute(c, block, state)
				if failed = err != nil; failed && (proof != nil || !errors.Is(err, ledger.ErrNoWitness)) || !failed && n < 3 {
					t.Fatalf("fault %d: %v", n, err)
				} else if !failed && (proof != nil) != (block == invalid) {
					t.Fatalf("fault %d gives the wrong verdict", n)
				} else if proof != nil {
					must(proof.Check(network))
				}
			}
		}
	}
	if err := w.Damage(); err != nil {
		t.Errorf("a read that may work next time counts as damage: %v", err)
	}
}
