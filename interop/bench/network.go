package main

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"path"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/testnet"
)

func measureLargeBlocks(ctx context.Context, b *bench) error {
	const blockTime = 4 * time.Second
	played, err := b.execute(ctx, 2, b.binary("testnet"), "run", "--json", "--scenario", "honest", "--full", "2", "--custodians", "8", "--light", "20",
		"--block-size", "8MiB", "--block-time", blockTime.String(), "--blocks", "30")
	if err != nil {
		return err
	}
	var report testnet.Report
	if err := json.Unmarshal(played.stdout, &report); err != nil {
		return err
	}
	m := report.Main
	b.note(figure{
		Table: networkTable, Row: "8 MiB every 4 s for 30 blocks, with 2 full nodes, 8 custodians and 20 light nodes",
		Text: fmt.Sprintf("a block every %d ms, available after %d ms (median), %d ms (slowest)", m.IntervalMillis, m.MedianMillis, m.SlowestMillis),
	})
	return nil
}

const (
	senders, recipients = 1000, 100_000
	transfers           = 300_000
	submitters, batch   = 4, 5000
)

func measureNodes(ctx context.Context, b *bench) error {
	keys, seeds := make([]ed25519.PrivateKey, senders), randomBytes(senders*ed25519.SeedSize)
	var args []string
	for i := range keys {
		keys[i] = ed25519.NewKeyFromSeed(seeds[i*ed25519.SeedSize:][:ed25519.SeedSize])
		args = append(args, "--fund", fmt.Sprintf("%s=%d", ledger.AddressOf(keys[i]), transfers))
	}
	if err := b.initNetwork(ctx, args...); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	nodes := newFleet(ctx, b)
	defer nodes.stop()
	full := nodes.start("fullnode")
	producer := nodes.start("producer", "--peer", full.p2p, "--block-time", "500ms")
	if nodes.err != nil {
		return nodes.err
	}
	if err := b.timeSample(ctx, producer, full); err != nil {
		return err
	}
	return b.timeTransfers(ctx, producer, full, keys)
}

func (b *bench) timeSample(ctx context.Context, producer, full running) error {
	receipt, err := producer.Submit(ctx, "", randomBytes(blocks[sampledBlock].size-200))
	if err == nil {
		err = full.awaitAccepted(ctx, receipt.Height)
	}
	if err != nil {
		return err
	}
	sampled, err := b.executeFastest(ctx, 10, b.binary("lightnode"), "sample", "--network", b.networkFile(), "--peer", full.p2p, "--chain", "main", "--height", fmt.Sprint(receipt.Height))
	if err != nil {
		return err
	}
	b.note(figure{Table: networkTable, Row: "`lightnode sample` of a 2 MiB block, start to exit", Elapsed: sampled.elapsed})
	dialled, err := b.timeFirstDial(ctx, full.p2p)
	if err == nil {
		b.note(figure{Table: networkTable, Row: "`lightnode sample`, start to its first connection", Elapsed: dialled})
	}
	return err
}

// timeFirstDial has the command dial a socket that only notes the time.
func (b *bench) timeFirstDial(ctx context.Context, peer string) (time.Duration, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return 0, err
	}
	defer func() { _ = listener.Close() }()
	peer = fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", listener.Addr().(*net.TCPAddr).Port, path.Base(peer))
	var times []time.Duration
	for range 10 {
		command := b.command(ctx, 2, b.binary("lightnode"), "sample", "--network", b.networkFile(), "--peer", peer, "--chain", "main")
		began := time.Now()
		if err := errors.Join(listener.SetDeadline(began.Add(time.Minute)), command.Start()); err != nil {
			return 0, err
		}
		connection, err := listener.Accept()
		times = append(times, time.Since(began))
		_, _ = command.Process.Kill(), command.Wait()
		if err != nil {
			return 0, err
		}
		_ = connection.Close()
	}
	return slices.Min(times), nil
}

func (b *bench) timeTransfers(ctx context.Context, producer, full running, keys []ed25519.PrivateKey) error {
	status, err := producer.Status(ctx)
	if err != nil {
		return err
	}
	// Each sender belongs to one submitter, so that its nonces arrive in order.
	var queues [submitters][]ledger.Transaction
	addresses := randomBytes(recipients * len(ledger.Address{}))
	for i := range transfers {
		to := ledger.Address(addresses[i%recipients*len(ledger.Address{}):])
		queues[i%submitters] = append(queues[i%submitters], ledger.SignTransfer(keys[i%senders], status.Chains["main"].ID, to, 1, uint64(i/senders)).Transaction())
	}
	began := time.Now()
	var submitting errgroup.Group
	for _, queue := range queues {
		submitting.Go(func() error {
			var last uint64
			for txs := range slices.Chunk(queue, batch) {
				outcomes, err := producer.Transact(ctx, txs)
				if err != nil {
					return err
				}
				for _, outcome := range outcomes {
					if last = max(last, outcome.Height); outcome.Error != nil {
						return outcome.Error
					}
				}
			}
			return full.awaitAccepted(ctx, last)
		})
	}
	if err := submitting.Wait(); err != nil {
		return err
	}
	b.note(figure{
		Table: networkTable, Row: "Transfers, from submission to accepted by a full node",
		Text: fmt.Sprintf("%.0f a second", transfers/time.Since(began).Seconds()),
	})
	return nil
}
