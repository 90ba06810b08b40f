package endtoend

import (
	"context"
	"crypto/ed25519"
	cryptorand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/ledger"
)

// load keeps submitting blobs and transfers, and notes what was promised.
type load struct {
	producer atomic.Pointer[api.Client]
	sender   ledger.Address
	stop     func()

	mu        sync.Mutex
	receipts  []api.Receipt
	transfers uint64
}

func (d *desk) load(producer *process, blobSize int) *load {
	key := ed25519.NewKeyFromSeed(must(keyfile.Load(d.path("producer/account.key"), keyfile.Ed25519)))
	l, chainID := &load{sender: ledger.AddressOf(key)}, d.progress(producer.Client).ID
	l.producer.Store(producer.Client)
	ctx, cancel := context.WithCancel(d.Context())
	var workers sync.WaitGroup
	repeat := func(work func(*api.Client) error) {
		workers.Go(func() {
			for ctx.Err() == nil {
				if work(l.producer.Load()) != nil {
					broadcast.Wait(ctx, 20*time.Millisecond, nil)
				}
			}
		})
	}
	repeat(func(producer *api.Client) error {
		blob := make([]byte, blobSize)
		must(cryptorand.Read(blob))
		receipt, err := producer.Submit(ctx, "load", blob)
		if err == nil {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.receipts = append(l.receipts, receipt)
		}
		return err
	})
	repeat(func(producer *api.Client) error {
		account, err := producer.Account(ctx, "main", l.sender)
		if err == nil {
			_, err = producer.Transfer(ctx, ledger.SignTransfer(key, chainID, ledger.Address{byte(account.Nonce)}, 1, account.Nonce))
		}
		if err == nil {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.transfers++
		}
		return err
	})
	l.stop = func() { cancel(); workers.Wait() }
	d.Cleanup(l.stop)
	return l
}

func (l *load) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.receipts)
}

// kept checks that the nodes come to accept and serve all that was promised.
func (d *desk) kept(l *load, nodes ...*process) {
	d.Helper()
	l.stop()
	head := d.progress(l.producer.Load()).Head
	for _, node := range nodes {
		d.reach(node.Client, "main", head, api.Accepted)
		for _, receipt := range l.receipts {
			d.until(fmt.Sprintf("%v serves %s", node.Args, receipt.ID), func() error { _, err := node.Blob(d.Context(), receipt.ID); return err })
		}
		d.until("the transfers are there", func() error {
			account, err := node.Account(d.Context(), "main", l.sender)
			if err == nil && (account.Nonce < l.transfers || account.Balance+account.Nonce != 1_000_000_000) {
				d.Fatalf("after %d transfers, %v has %+v", l.transfers, node.Args, account)
			}
			return err
		})
		if status := d.progress(node.Client); status.InvalidFrom != 0 || status.Anchor != 1 {
			d.Errorf("%v ends at %+v", node.Args, status)
		}
	}
}

// promises are what a node must not go back on.
type promises struct {
	accepted uint64
	custody  float64
	block    api.Block // the newest
}

func (d *desk) promises(node *process) promises {
	status := d.progress(node.Client)
	block, _ := node.Block(d.Context(), "main", status.Head) // there may be none yet
	return promises{status.Accepted, d.metric(node, "colonnade_custody_bytes"), block}
}

func crashEachRole(t *testing.T, times int) {
	d, random := newDesk(t), rand.New(rand.NewPCG(1, 2))
	d.network()
	full := d.node("fullnode", "full")
	nodes := []*process{
		d.node("producer", "producer", "--peer", full.p2p, "--block-time", "100ms"), full,
		d.node("lightnode", "custodian", "--peer", full.p2p, "--custody"), d.node("lightnode", "light", "--peer", full.p2p),
	}
	l := d.load(nodes[0], 20<<10)
	for round := range times {
		for i, node := range nodes {
			submitted := l.count()
			d.until("the load goes on", func() error {
				if l.count() == submitted {
					return fmt.Errorf("it is stuck at %d blobs", submitted)
				}
				return nil
			})
			time.Sleep(time.Duration(random.IntN(150)) * time.Millisecond) // chooses the moment, and waits for nothing
			before := d.promises(node)
			if node.end(syscall.SIGKILL); round%2 == 1 { // and once more while it recovers
				again := d.spawn(node.Args...)
				time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
				again.end(syscall.SIGKILL)
			}
			nodes[i] = d.serve(node.Args...)
			l.producer.Store(nodes[0].Client)
			after := d.promises(nodes[i])
			if after.accepted < before.accepted || after.custody < before.custody {
				t.Fatalf("%v went back from %+v to %+v", node.Args, before, after)
			}
			if len(before.block.Samples) > 0 || i == 0 {
				if block, err := nodes[i].Block(t.Context(), "main", before.block.Height); err != nil || block.Hash != before.block.Hash || !slices.Equal(block.Samples, before.block.Samples) {
					t.Fatalf("%v had %+v and now has %+v, %v", node.Args, before.block, block, err)
				}
			}
		}
	}
	d.kept(l, nodes...)
	t.Logf("%d blobs and %d transfers in %d blocks came through", len(l.receipts), l.transfers, d.progress(nodes[0].Client).Head)
}

func TestKillingAnyRoleLosesNothing(t *testing.T) {
	t.Parallel()
	crashEachRole(t, 2)
}

func TestAFailedWriteStopsAcknowledgementsAndCorruptsNothing(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.network()
	full := d.node("fullnode", "full")
	command := []string{"producer", "run", "--home", "producer", "--network", "network.json", "--peer", full.p2p, "--block-time", "50ms"}
	// No file may grow beyond 400 blocks of 512 or 1024 bytes, depending on the shell.
	limited := d.serve(append([]string{"sh", "-c", `ulimit -f 400 && exec "$@"`, "sh"}, command...)...)
	l := d.load(limited, 40<<10)
	if status := limited.end(0); status != 1 || !strings.Contains(limited.output(), "nothing more is stored or acknowledged") || strings.Contains(limited.output(), "goroutine") {
		t.Fatalf("it ended with status %d", status)
	}
	if l.stop(); len(l.receipts) == 0 {
		t.Fatal("it failed before it promised anything")
	}
	producer := d.serve(command...)
	l.producer.Store(producer.Client)
	l.receipts = append(l.receipts, must(producer.Submit(t.Context(), "", make([]byte, chain.RecordSize))))
	d.kept(l, producer, full)
}

func TestSignalsStopEveryRoleInGoodOrder(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.network()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		full := d.node("fullnode", "full", "--log-format", "json")
		producer, light := d.node("producer", "producer", "--peer", full.p2p, "--block-time", "100ms"), d.node("lightnode", "light", "--peer", full.p2p, "--custody")
		d.load(producer, 1<<10)
		d.reach(light.Client, "main", d.progress(producer.Client).Head+2, api.Accepted)
		for _, node := range []*process{light, full, producer} {
			if status := node.end(signal); status != 0 {
				t.Errorf("%v ended with status %d at %v", node.Args, status, signal)
			}
		}
		lines := strings.Split(strings.TrimSpace(full.output()), "\n")[2:]
		if slices.ContainsFunc(lines, func(line string) bool { return !strings.HasPrefix(line, `{"time":`) }) || !strings.Contains(full.output(), `"msg":"block accepted"`) {
			t.Errorf("the log is not JSON with a line for each block:\n%s", full.output())
		}
	}
}
