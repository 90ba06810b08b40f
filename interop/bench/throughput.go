package main

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
)

// measureThroughput keeps a producer's queue full, and times how long every node takes to have
// every block. Each node is a process.
func measureThroughput(ctx context.Context, b *bench) error {
	const (
		blockSize, blockCount  = 4 << 20, 30
		custodians, lightNodes = 4, 4
		// inFlight blobs are enough for one to wait while others are committed to and placed.
		inFlight = 3
	)
	if err := b.initNetwork(ctx, "--max-block-size", fmt.Sprint(blockSize), "--fraud-window", "1s"); err != nil {
		return err
	}
	nodes := newFleet(ctx, b)
	defer nodes.stop()
	full := nodes.start("fullnode")
	followers := []running{full}
	for i := range custodians + lightNodes {
		followers = append(followers, nodes.start("lightnode", "--peer", full.p2p, fmt.Sprint("--custody=", i < custodians)))
	}
	producer := nodes.start("producer", "--peer", full.p2p, "--block-time", "200ms")
	if nodes.err != nil {
		return nodes.err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := awaitAll(ctx, followers, 1, running.awaitAccepted); err != nil {
		return err
	}

	blob, began := randomBytes(blockSize-chain.RecordSize), time.Now()
	var submitted atomic.Int64
	var heights [blockCount]uint64
	var submitting errgroup.Group
	for range inFlight {
		submitting.Go(func() error {
			for i := submitted.Add(1) - 1; i < blockCount; i = submitted.Add(1) - 1 {
				receipt, err := producer.Submit(ctx, fmt.Sprint(i), blob)
				if err != nil {
					return err
				}
				heights[i] = receipt.Height
			}
			return nil
		})
	}
	if err := submitting.Wait(); err != nil {
		return err
	}
	var last uint64
	for _, height := range heights {
		if err := awaitAll(ctx, followers, height, running.awaitAvailable); err != nil {
			return err
		}
		last = max(last, height)
	}
	elapsed := time.Since(began)
	if err := awaitAll(ctx, followers, last, running.awaitAccepted); err != nil {
		return err
	}
	b.note(figure{
		Table: networkTable, Row: "A producer, a full node, 4 custodians and 4 light nodes: 30 blocks of 4 MiB",
		Text: fmt.Sprintf("%.1f MiB/s", blockCount*(blockSize>>20)/elapsed.Seconds()),
	})
	return nil
}

func awaitAll(ctx context.Context, nodes []running, height uint64, await func(running, context.Context, uint64) error) error {
	for _, node := range nodes {
		if err := await(node, ctx, height); err != nil {
			return err
		}
	}
	return nil
}

func (n running) awaitAvailable(ctx context.Context, height uint64) error {
	for ; ; time.Sleep(pollInterval) {
		blocks, err := n.Blocks(ctx, "main", height, 1)
		if err != nil || len(blocks) > 0 && (blocks[0].Status == api.Available || blocks[0].Status == api.Accepted) {
			return err
		}
	}
}
