//go:build soak

package endtoend

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/internal/base/parallel"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/released"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/store"
)

var (
	accounts    = flag.Int("accounts", 10_000_000, "how many accounts the large ledger has")
	floodBlocks = flag.Int("flood-blocks", 6, "how many of the largest blocks the flooding chain has")
	rounds      = flag.Int("rounds", 3, "how often the transfer rate of each build is measured")
)

// The most memory that a full node may take: with a large ledger, and while it also runs
// the largest blocks.
const fullNodeMemory, floodedNodeMemory = 600e6, 1e9

func address(n int) ledger.Address {
	return sha256.Sum256(binary.BigEndian.AppendUint64(nil, uint64(n)))
}

func (d *desk) key(path string) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(must(keyfile.Load(d.path(path), keyfile.Ed25519)))
}

func (d *desk) chain(name string) *chain.Chain {
	return must(must(chain.LoadNetwork(d.path("network.json"))).Chain(name))
}

// peakMemory falls back on the present size where the system does not tell the peak.
func (d *desk) peakMemory(p *process) float64 {
	if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid)); err == nil {
		return 1024 * must(strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64))
	}
	return d.metric(p, "process_resident_memory_bytes")
}

func (d *desk) expectBoundedMemory(when string, full *process, limit float64) {
	d.Helper()
	peak := d.peakMemory(full)
	if d.Logf("%s: the full node's peak is %.0f MB", when, peak/1e6); peak > limit {
		d.Errorf("that is more than %.0f MB", limit/1e6)
	}
}

// payments signs transfers of 1 from one key, with the nonces from first on.
func payments(key ed25519.PrivateKey, c *chain.Chain, first, count int, to func(nonce int) ledger.Address) []ledger.Transaction {
	txs := make([]ledger.Transaction, count)
	parallel.Ranges(count, 1024, func(from, end int) {
		for i := from; i < end; i++ {
			txs[i] = ledger.SignTransfer(key, c.ID, to(first+i), 1, uint64(first+i)).Transaction()
		}
	})
	return txs
}

// pay sends transactions in lists, one after the other, and returns the last height.
func (d *desk) pay(producer *process, txs []ledger.Transaction, list int) (height uint64, err error) {
	for part := range slices.Chunk(txs, list) {
		outcomes, err := producer.Transact(d.Context(), part)
		if err != nil {
			return 0, err
		}
		for _, outcome := range outcomes {
			if height = max(height, outcome.Height); outcome.Error != nil {
				return 0, outcome.Error
			}
		}
	}
	return height, nil
}

// largeHome makes the producer's home one of version 1 that has signed block 2, after
// which its own account and so many others each hold a billion.
func (d *desk) largeHome(others int) {
	value := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, 1e9), 0)
	paths := make([]ledger.Hash, others+1)
	for n := range paths {
		owner := address(n)
		if n == others {
			owner = ledger.AddressOf(d.key("producer/account.key"))
		}
		paths[n] = sha256.Sum256(owner[:])
	}
	slices.SortFunc(paths, func(a, b ledger.Hash) int { return bytes.Compare(a[:], b[:]) })
	c, root := d.chain("main"), rootOf(paths, 0, value)
	home := must(store.Open(d.path("producer"), store.Owner{Role: "producer", Network: c.Network.ID.String()}, slog.New(slog.DiscardHandler)))
	defer func() { d.check(home.Close()) }()
	prefix := fmt.Sprintf("/%x/", c.ID[:8])
	for part := range slices.Chunk(paths, 10_000) {
		var b store.Batch
		for _, path := range part {
			b.Put(fmt.Sprintf("%sleaf/%x", prefix, path[:]), value)
		}
		d.check(home.Apply(&b))
	}
	header := chain.Header{Chain: c.ID, Height: 2, Time: uint64(time.Now().UnixMilli()), RootBefore: root, RootAfter: root}
	header = must(chain.Seal(header, nil, d.key("producer/producer.key"))).Header
	now := uint64(time.Now().UnixNano())
	var b store.Batch
	b.Put(fmt.Sprintf("%sentry/%016x", prefix, 2), message(header.Bytes(), now, now))
	b.Put(prefix+"progress", message(uint64(2), uint64(2), []byte{2, 2}, uint64(2), uint64(3), root[:], now))
	d.check(home.Commit(&b))
}

// message encodes protobuf fields, which it numbers from 1.
func message(fields ...any) (out []byte) {
	for i, field := range fields {
		if data, ok := field.([]byte); ok {
			out = protowire.AppendBytes(protowire.AppendTag(out, protowire.Number(i+1), protowire.BytesType), data)
		} else {
			out = protowire.AppendVarint(protowire.AppendTag(out, protowire.Number(i+1), protowire.VarintType), field.(uint64))
		}
	}
	return out
}

// rootOf follows docs/formats.md, for sorted paths that all have one value.
func rootOf(paths []ledger.Hash, depth int, value []byte) ledger.Hash {
	switch len(paths) {
	case 0:
		return ledger.Hash{}
	case 1:
		return sha256.Sum256(slices.Concat([]byte{0}, paths[0][:], value))
	}
	split := sort.Search(len(paths), func(i int) bool { return paths[i][depth/8]&(0x80>>(depth%8)) != 0 })
	left, right := rootOf(paths[:split], depth+1, value), rootOf(paths[split:], depth+1, value)
	return sha256.Sum256(slices.Concat([]byte{1}, left[:], right[:]))
}

// keepsMoving waits until a node has accepted a block, for as long as its chain's
// size on disk keeps changing.
func (d *desk) keepsMoving(p *process, height uint64) {
	for size := -1.0; d.progress(p.Client).Accepted < height; time.Sleep(time.Second / 4) {
		d.until("the node gets on", func() error {
			before := size
			if size = d.metric(p, "colonnade_chain_bytes"); size == before {
				return errors.New(d.progress(p.Client).Reason)
			}
			return nil
		})
	}
}

func TestSoakTenMillionAccounts(t *testing.T) {
	const transfers = 200_000
	d := newDesk(t)
	d.network()
	d.largeHome(*accounts)
	began := time.Now()
	producer := d.spawn("producer", "run", "--home", "producer", "--network", "network.json", "--latest-home", "--block-time", "500ms")
	for !strings.Contains(producer.output(), "p2p ") && time.Since(began) < 5*patience {
		time.Sleep(time.Second / 4)
	}
	producer.p2p, producer.url = d.printed(producer, "p2p"), d.printed(producer, "api")
	producer.Client = must(api.NewClient(producer.url, ""))
	t.Logf("the producer converts %d accounts in %.0f s (%.0f s of CPU) and %.0f MB", *accounts, time.Since(began).Seconds(),
		d.metric(producer, "process_cpu_seconds_total"), d.peakMemory(producer)/1e6)

	trust := "main:3:" + d.reach(producer.Client, "main", 3, api.Accepted).Hash.String()
	began = time.Now()
	full := d.node("fullnode", "full", "--peer", producer.p2p, "--trust", trust)
	d.keepsMoving(full, 3)
	t.Logf("a full node downloads them in %.0f s (%.0f s of CPU), to a home of %.0f MB", time.Since(began).Seconds(),
		d.metric(full, "process_cpu_seconds_total"), d.metric(full, "colonnade_disk_bytes")/1e6)
	d.expectBoundedMemory("after the download", full, fullNodeMemory)

	// Every other transfer opens an account.
	txs := payments(d.key("producer/account.key"), d.chain("main"), 0, transfers, func(n int) ledger.Address { return address(n/2 + n%2**accounts) })
	began = time.Now()
	d.reach(full.Client, "main", must(d.pay(producer, txs, 10_000)), api.Accepted)
	t.Logf("%.0f transfers a second from one client", transfers/time.Since(began).Seconds())
	d.expectBoundedMemory("after the transfers", full, fullNodeMemory)

	producer.end(syscall.SIGTERM)
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		full.end(signal)
		began = time.Now()
		full = d.node("fullnode", "full")
		account, err := full.Account(t.Context(), "main", address(0))
		if t.Logf("%s, it answers again after %.2f s", signal, time.Since(began).Seconds()); err != nil || account.Balance != 1e9+1 {
			t.Errorf("the account is %+v, %v", account, err)
		}
	}

	light := d.node("lightnode", "light", "--peer", full.p2p, "--trust", trust)
	d.reach(light.Client, "main", d.progress(full.Client).Accepted, api.Accepted)
	var times []time.Duration
	for n := transfers; n < transfers+400; n++ {
		began = time.Now()
		account, err := light.Account(t.Context(), "main", address(n%*accounts))
		if times = append(times, time.Since(began)); err != nil || account.Balance < 1e9 {
			t.Fatalf("account %d is %+v, %v", n, account, err)
		}
		time.Sleep(time.Millisecond) // within a peer's rate
	}
	slices.Sort(times)
	t.Logf("a light node gets and checks a witness in %s (median), %s (99th percentile)", times[len(times)/2], times[len(times)*99/100])
	d.expectBoundedMemory("after the restart", full, fullNodeMemory)
}

// The load is that of the benchmark in docs/performance.md.
func TestSoakTransferRateBesideTheRelease(t *testing.T) {
	const senders, recipients, transfers, clients = 1000, 100_000, 300_000, 4
	d, keys := newDesk(t), make([]ed25519.PrivateKey, senders)
	var funds []string
	for i := range keys {
		seed := address(-i - 1)
		keys[i] = ed25519.NewKeyFromSeed(seed[:])
		funds = append(funds, "--fund", ledger.AddressOf(keys[i]).String()+"=1000000")
	}
	d.network(funds...)
	var queues [clients][]ledger.Transaction
	for i, id := 0, d.chain("main").ID; i < transfers; i++ {
		queues[i%clients] = append(queues[i%clients], ledger.SignTransfer(keys[i%senders], id, address(i%recipients), 1, uint64(i/senders)).Transaction())
	}
	source := t.TempDir()
	d.check(released.Extract(source))
	d.run("env", "CGO_ENABLED=0", "go", "build", "-C", source, "-trimpath", "-o", d.path("release")+"/", "./cmd/producer", "./cmd/fullnode")
	builds := map[string]string{"this build": bin, "the release": d.path("release")}
	var took [2]time.Duration
	for i := range 2 * *rounds {
		name := []string{"this build", "the release"}[i%2]
		build := builds[name]
		home := fmt.Sprint("producer-", i)
		d.check(os.CopyFS(d.path(home), os.DirFS(d.path("producer"))))
		d.check(os.Chmod(d.path(home+"/producer.key"), 0o600))
		full := d.node(filepath.Join(build, "fullnode"), fmt.Sprint("full-", i))
		producer := d.node(filepath.Join(build, "producer"), home, "--peer", full.p2p, "--block-time", "500ms", "--latest-home")
		d.reach(full.Client, "main", 1, api.Accepted)
		began := time.Now()
		var sending errgroup.Group
		var last [clients]uint64
		for client, queue := range queues {
			sending.Go(func() (err error) { last[client], err = d.pay(producer, queue, 5000); return err })
		}
		d.check(sending.Wait())
		d.reach(full.Client, "main", slices.Max(last[:]), api.Accepted)
		took[i%2] += time.Since(began)
		t.Logf("%s: %.0f transfers a second; CPU %.1f s on the producer and %.1f s on the full node, which has %.0f MB of memory and %.0f MB on disk",
			name, transfers/time.Since(began).Seconds(), d.metric(producer, "process_cpu_seconds_total"),
			d.metric(full, "process_cpu_seconds_total"), d.peakMemory(full)/1e6, d.metric(full, "colonnade_disk_bytes")/1e6)
		if account := must(full.Account(t.Context(), "main", address(0))); account.Balance != transfers/recipients {
			t.Errorf("the first recipient has %+v", account)
		}
		producer.end(syscall.SIGTERM)
		full.end(syscall.SIGTERM)
	}
	t.Logf("this build has %.0f%% of the release's rate", 100*took[1].Seconds()/took[0].Seconds())
}

// The flooding chain makes blocks of 32 MiB, in which every transfer opens an
// account. The full node meets them all at once.
func TestSoakFloodBesideAnHonestChain(t *testing.T) {
	const perBlock = 32 << 20 / chain.RecordSize
	d := newDesk(t)
	d.network()
	d.run("producer", "init", "--home", "flood", "--network", "network.json", "--chain", "flood")
	c, key := d.chain("flood"), d.key("flood/account.key")
	state := must(c.Opening())
	var blocks []*chain.Block
	for i := range *floodBlocks {
		var parent *chain.Header
		if i > 0 {
			parent = &blocks[i-1].Header
		}
		draft := must(c.NewDraft(parent, state))
		for _, tx := range payments(key, c, i*perBlock, perBlock, address) {
			d.check(draft.AddTransaction(tx))
		}
		header, data := draft.Finish(time.Now())
		blocks, state = append(blocks, must(chain.Seal(header, data, d.key("flood/producer.key")))), draft.State()
	}
	full := d.node("fullnode", "full")
	honest := d.node("producer", "producer", "--peer", full.p2p, "--block-time", "500ms")
	d.reach(full.Client, "main", 1, api.Accepted)
	began := time.Now()
	d.offer(blocks, c, full)

	var delays []time.Duration
	for must(full.Status(t.Context())).Chains["flood"].Accepted < uint64(len(blocks)) {
		height := must(honest.Submit(t.Context(), "", make([]byte, 100<<10))).Height
		published := time.Now()
		d.reach(full.Client, "main", height, api.Accepted)
		if delays = append(delays, time.Since(published)); time.Since(began) > time.Duration(len(blocks))*patience {
			t.Fatalf("the flooding chain is at %+v", must(full.Status(t.Context())).Chains["flood"])
		}
	}
	slices.Sort(delays)
	t.Logf("%d blocks of the flood take %.0f s; meanwhile %d honest ones are accepted after %s (median), %s (slowest)",
		len(blocks), time.Since(began).Seconds(), len(delays), delays[len(delays)/2], delays[len(delays)-1])
	if d.expectBoundedMemory("after the flood", full, floodedNodeMemory); len(delays) < len(blocks) {
		t.Error("the honest chain waited for the flood")
	}
}

// offer serves blocks to a node as their producer would.
func (d *desk) offer(blocks []*chain.Block, c *chain.Chain, to *process) {
	host := must(p2p.NewHost(p2p.Config{Namespace: protocol.Namespace(c.Network), Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}}))
	protocol.Serve(host, protocol.Role{Produces: c}, map[chain.Hash]protocol.Backend{c.ID: offered{blocks: blocks}})
	overlay := must(p2p.Join(host, p2p.OverlayConfig{Server: true}))
	d.Cleanup(func() { d.check(errors.Join(overlay.Close(), host.Close())) })
	d.check(host.Connect(d.Context(), *must(peer.AddrInfoFromString(to.p2p))))
}

// offered answers what a full node asks of a producer whose chain it has from the start.
type offered struct {
	protocol.Backend
	blocks []*chain.Block
}

func (o offered) Status(uint64, uint64) protocol.Status {
	return protocol.Status{Head: &o.blocks[len(o.blocks)-1].Header, Tail: 1}
}

func (o offered) Headers(from, to uint64) (headers []chain.Header) {
	for _, block := range o.blocks {
		if from <= block.Header.Height && block.Header.Height <= to {
			headers = append(headers, block.Header)
		}
	}
	return headers
}

func (o offered) Chunks(_ context.Context, _ peer.ID, request das.Request, send func(das.Piece) error) (err error) {
	if request.Any > 0 {
		return nil
	}
	var piece das.Piece
	block := o.blocks[request.Header.Height-1]
	if request.Commitments {
		piece.Commitments = block.Commitments.Bytes()
	}
	if piece.Chunks, err = block.Matrix.Chunks(request.Indices); err != nil {
		return err
	}
	return send(piece)
}
