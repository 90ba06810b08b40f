package fraudproof_test

import (
	"crypto/ed25519"
	"fmt"
	"log"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/ledger"
)

// A producer signs a block whose blob claims a byte more than there is. A full
// node proves it to a light node that has only the network file.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	_, key, err := ed25519.GenerateKey(nil)
	check(err)
	network, err := chain.NewNetwork(chain.DefaultParameters("example"), []chain.Entry{{Name: "main", Producer: ledger.AddressOf(key)}})
	check(err)
	c := network.Chains[0]
	state, err := c.Opening()
	check(err)

	// The producer.
	draft, err := c.NewDraft(nil, state)
	check(err)
	_, err = draft.AddBlob("greetings", []byte("hello"))
	check(err)
	header, data := draft.Finish(time.Now())
	block, err := chain.Seal(header, data[:len(data)-1], key)
	check(err)

	// The full node.
	check(c.Verify(block.Header))
	_, proof, err := fraudproof.Execute(c, block, state)
	check(err)
	sent := proof.Bytes()

	// The light node.
	received, err := fraudproof.Parse(sent)
	check(err)
	fraud, err := received.Check(network)
	check(err)
	fmt.Println(fraud)
	// Output:
	// block 1 of the chain "main" is invalid: record 0: its blob ends at byte 191, past the end of the block at 190
}
