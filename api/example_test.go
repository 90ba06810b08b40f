package api_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/node"
)

// Publish a blob through a producer, and read it back. The reading would be the
// same on a light node.
func Example() {
	address, stop := startProducer()
	defer stop()
	ctx := context.Background()

	client := must(api.NewClient(address, ""))
	receipt := must(client.Submit(ctx, "batches", []byte("a batch")))
	blob := must(client.Blob(ctx, receipt.ID))
	fmt.Printf("%q is on the chain %s\n", blob, receipt.Chain)

	// A refusal tells "not yet" from "never".
	_, err := client.Block(ctx, "main", 1_000_000)
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		fmt.Println(refusal.HTTPStatus, refusal.Code)
	}
	// Output:
	// "a batch" is on the chain main
	// 503 unavailable
}

// startProducer stands in for "producer init" and "producer run".
func startProducer() (address string, stop func()) {
	home := must(os.MkdirTemp("", "producer"))
	entry := chain.Entry{Name: "main", Producer: must(node.InitProducer(home))}
	network := must(chain.NewNetwork(chain.DefaultParameters("example"), []chain.Entry{entry}))
	ctx, cancel := context.WithCancel(context.Background())
	producer := must(node.Open(ctx, node.Config{Role: api.Producer, Home: home, Network: network, BlockTime: 100 * time.Millisecond}))
	ended := make(chan error)
	go func() { ended <- producer.Run(ctx) }()
	return producer.API(), func() {
		cancel()
		if err := errors.Join(<-ended, os.RemoveAll(home)); err != nil {
			log.Fatal(err)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
