package ledger_test

import (
	"crypto/ed25519"
	"fmt"
	"log"

	"github.com/colonnade-da/colonnade/ledger"
)

// A full node runs a transfer, and proves the new balance to a light node that
// knows only the state root.
func Example() {
	_, key, _ := ed25519.GenerateKey(nil)
	chainID, recipient, rules := ledger.Hash{1}, ledger.Address{2}, ledger.Transfers{}
	state, err := ledger.Opening(rules, []ledger.Balance{{Address: ledger.AddressOf(key), Amount: 100}})
	if err != nil {
		log.Fatal(err)
	}
	tx := ledger.SignTransfer(key, chainID, recipient, 30, 0).Transaction()
	if err := rules.Verify(chainID, &tx); err != nil {
		log.Fatal(err)
	}
	if state, err = state.Apply(rules, &tx); err != nil {
		log.Fatal(err)
	}

	shown, err := ledger.ParseWitness(state.Root(), state.Witness(recipient[:]))
	if err != nil {
		log.Fatal(err)
	}
	account, err := shown.Account(recipient)
	fmt.Println(account.Balance, err)
	_, err = shown.Account(ledger.AddressOf(key))
	fmt.Println(err)
	// Output:
	// 30 <nil>
	// the witness leaves out a key that is needed
}
