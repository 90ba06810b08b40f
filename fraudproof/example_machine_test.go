package fraudproof_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/ledger"
)

// registry is a state machine in which each name can be claimed once. A
// transaction is a name, filled up with zeros.
type registry struct{}

func (registry) Name() string { return "registry/1" }

func (registry) Credit(ledger.State, ledger.Balance) {}

func (registry) Verify(_ ledger.Hash, tx *ledger.Transaction) error {
	if tx[0] == 0 {
		return errors.New("the name is empty")
	}
	return nil
}

func (registry) Apply(state ledger.State, tx *ledger.Transaction) error {
	name := bytes.TrimRight(tx[:], "\x00")
	if state.Get(name) != nil {
		return fmt.Errorf("the name %q is taken", name)
	}
	state.Set(name, []byte{1})
	return nil
}

// A rollup with rules of its own writes a [ledger.Machine], and gets fraud
// proofs for them.
func Example_stateMachine() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	_, key, err := ed25519.GenerateKey(nil)
	check(err)
	entry := chain.Entry{Name: "names", Producer: ledger.AddressOf(key), Machine: registry{}.Name()}
	network, err := chain.NewNetwork(chain.DefaultParameters("example"), []chain.Entry{entry}, registry{})
	check(err)
	c := network.Chains[0]
	state, err := c.Opening()
	check(err)

	// A draft takes only what is valid, so the producer cheats in the bytes.
	draft, err := c.NewDraft(nil, state)
	check(err)
	check(draft.AddTransaction(ledger.Transaction{'a', 'd', 'a'}))
	check(draft.AddTransaction(ledger.Transaction{'b', 'o', 'b'}))
	header, data := draft.Finish(time.Now())
	copy(data[chain.RecordSize+1:], "ada")
	block, err := chain.Seal(header, data, key)
	check(err)

	_, proof, err := fraudproof.Execute(c, block, state)
	check(err)
	fraud, err := proof.Check(network)
	check(err)
	fmt.Println(fraud)
	// Output:
	// block 1 of the chain "names" is invalid: record 1: the name "ada" is taken
}
