package chain_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
)

func pay(c *chain.Chain, amount, nonce uint64) ledger.Transaction {
	return ledger.SignTransfer(signer(1), c.ID, address(3), amount, nonce).Transaction()
}

func firstDraft(c *chain.Chain) *chain.Draft { return must(c.NewDraft(nil, must(c.Opening()))) }

func TestDraftFillsToTheByteAndKeepsNothingItRefuses(t *testing.T) {
	const limit = 1024
	c := must(chain.ParseNetwork([]byte(strings.Replace(networkText(), "32MiB", "1KiB", 1)))).Chains[0]
	draft := firstDraft(c)
	if _, err := draft.AddBlob("", make([]byte, limit-chain.RecordSize+1)); !errors.Is(err, chain.ErrFull) {
		t.Errorf("a blob one byte too long gives %v", err)
	}
	if _, err := draft.AddBlob(strings.Repeat("n", chain.MaxNamespaceSize+1), nil); err == nil || errors.Is(err, chain.ErrFull) {
		t.Errorf("too long a namespace gives %v", err)
	}
	if err := draft.AddTransaction(pay(c, 1001, 0)); err == nil || errors.Is(err, chain.ErrFull) {
		t.Errorf("an overspend gives %v", err)
	}
	must(draft.AddBlob(strings.Repeat("n", chain.MaxNamespaceSize), make([]byte, limit-2*chain.RecordSize)))
	if err := draft.AddTransaction(pay(c, 1, 0)); err != nil {
		t.Fatal(err)
	}
	if err := draft.AddTransaction(pay(c, 1, 1)); !errors.Is(err, chain.ErrFull) {
		t.Errorf("a transfer too many gives %v", err)
	}
	header, data := draft.Finish(time.Time{})
	if len(data) != limit || header.Size != limit || header.Records != 2 || must(draft.State().Account(address(3))).Balance != 1 {
		t.Errorf("%d bytes under %+v", len(data), header)
	}
}

func TestDraftFollowsItsParentWhateverTheClockSays(t *testing.T) {
	c := mainChain()
	first := firstDraft(c)
	if err := first.AddTransaction(pay(c, 1, 0)); err != nil {
		t.Fatal(err)
	}
	parent, _ := first.Finish(time.UnixMilli(5000))
	for clock, want := range map[int64]uint64{-1: 5001, 4000: 5001, 5000: 5001, 6000: 6000} {
		draft := must(c.NewDraft(&parent, first.State()))
		got, _ := draft.Finish(time.UnixMilli(clock))
		if draft.Height() != 2 || got != (chain.Header{Chain: c.ID, Height: 2, Parent: parent.Hash(), Time: want, RootBefore: parent.RootAfter, RootAfter: parent.RootAfter}) {
			t.Errorf("at %d: got %+v", clock, got)
		}
	}
	if _, err := c.NewDraft(&parent, must(c.Opening())); err == nil {
		t.Error("a draft starts from the wrong ledger")
	}
}
