package trials

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

// placed waits until custodians have acknowledged every copy of so many blocks.
func (w *world) placed(p *producer, blocks int) {
	w.Helper()
	w.metricReaches(p.Node, `colonnade_placements_total.*"placed"`, float64(blocks*das.Groups*w.Network.Replicas))
}

// custodians starts a producer that knows so many custodians and has made no block.
func (w *world) custodians(count int, s script) (*producer, []*localnet.Node) {
	w.Helper()
	custodians := w.addMany(count, api.Custodian)
	for _, custodian := range custodians {
		s.config.Peers = append(s.config.Peers, custodian.Address)
	}
	p := w.produce(s)
	w.until("the producer is ready", func() error { return p.Health(w.Context()) })
	w.hasPeers(p.Node, count)
	return p, custodians
}

func TestCustodiansAloneCarryTheData(t *testing.T) {
	w := newWorld(t)
	blob := bytes.Repeat([]byte(rand.Text()), 2000)
	full := w.add("full", api.Full)
	p, custodians := w.custodians(5, script{fill: func(d *chain.Draft) { must(d.AddBlob("file", blob)) }})
	w.upTo(p, 3)
	w.placed(p, 3)
	w.reach(3, api.Accepted, custodians...)
	w.check(errors.Join(p.Stop(), full.Stop()))

	w.bootstrap = []string{custodians[4].Address}
	once, err := node.Sample(w.limited(), node.SampleConfig{Chain: w.Network.Chains[0], Height: 2, Peers: w.bootstrap, Deadline: patience})
	if err != nil || once.Status != api.Available || once.Height != 2 || once.Sources.Custodians != len(once.Samples) {
		t.Fatalf("a passing sampler got %+v, %v", once, err)
	}
	light := w.add("light", api.Light)
	if block := w.reach(2, api.Available, light); block.Sources != (api.Sources{Custodians: len(block.Samples)}) || len(block.Samples) == 0 {
		t.Errorf("the samples %v came from %+v", block.Samples, block.Sources)
	}
	if blobs, err := light.Blobs(w.Context(), mainChain, 2, "file"); err != nil || len(blobs) != 1 || !bytes.Equal(blobs[0].Data, blob) {
		t.Errorf("read %d blobs, %v", len(blobs), err)
	}
}

// tally notes what a node asks for and gets.
type tally struct {
	das.Network
	mu      sync.Mutex
	payload int64
	asked   map[uint64][]int
	order   []uint64 // of the heights, as first asked for
}

func (t *tally) hooks() seam.Hooks {
	t.asked = map[uint64][]int{}
	return seam.Hooks{Network: func(honest das.Network) das.Network { t.Network = honest; return t }}
}

func (t *tally) Fetch(ctx context.Context, peer das.Peer, request das.Request, receive func(das.Piece)) (int64, error) {
	t.mu.Lock()
	height := request.Header.Height
	if _, seen := t.asked[height]; !seen {
		t.order = append(t.order, height)
	}
	t.asked[height] = append(t.asked[height], request.Indices...)
	t.mu.Unlock()
	return t.Network.Fetch(ctx, peer, request, func(piece das.Piece) {
		t.mu.Lock()
		t.payload += int64(len(piece.Commitments) + len(piece.Chunks)*request.Header.Shape().ChunkSize())
		t.mu.Unlock()
		receive(piece)
	})
}

func (t *tally) indices(height uint64) (distinct []int, requests int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Compact(slices.Sorted(slices.Values(t.asked[height]))), len(t.asked[height])
}

func TestBytesDownloadedIsWhatArrived(t *testing.T) {
	w := newWorld(t)
	p, custodians := w.custodians(4, script{size: 2 << 20})
	w.upTo(p, 1)
	w.placed(p, 1)
	w.reach(1, api.Available, custodians...)
	var seen tally
	light := w.join("light", node.Config{Role: api.Light}, seen.hooks())
	block := w.reach(1, api.Available, light)
	if block.Size != 2<<20 || block.Columns != 512 || len(block.Samples) != 15 {
		t.Fatalf("the block is %+v", block)
	}
	const needed = 512*48 + 15*133*32
	if onSockets := int64(w.metric(light, "colonnade_received_bytes_total")); seen.payload < needed || block.BytesDownloaded < seen.payload || block.BytesDownloaded > onSockets {
		t.Errorf("it reports %d bytes, with a payload of %d and %d on all streams", block.BytesDownloaded, seen.payload, onSockets)
	}
	// On a machine so busy that a request was hedged, the second copy counts too.
	if spare := seen.payload - needed; block.BytesDownloaded-spare > 100_000 {
		t.Errorf("a light node needs %d bytes", block.BytesDownloaded-spare)
	}
}

func TestANetworkWithoutCustodiansWorks(t *testing.T) {
	w := newWorld(t)
	p := w.produce(script{size: 20 << 10})
	light := w.add("light", api.Light)
	w.add("full", api.Full)
	w.upTo(p, 2)
	if block := w.reach(2, api.Accepted, light); block.Sources != (api.Sources{Holders: len(block.Samples)}) {
		t.Errorf("the samples came from %+v", block.Sources)
	}
}

func TestNothingIsAcceptedWithoutAFullNode(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.produce(script{size: 4 << 10})
		light := w.add("light", api.Light)
		w.upTo(p, 2)
		w.until("the light node misses a full node", func() error { return unhealthy(light.Health(w.Context()), "no full node") })
		time.Sleep(time.Minute) // past every wait
		if w.reach(1, api.Available, light); w.progress(light).Accepted != 0 {
			w.Fatal("it accepted a block on the producer's word")
		}
		w.add("full", api.Full)
		w.reach(2, api.Accepted, light)
		w.until("the light node is healthy", func() error { return light.Health(w.Context()) })
	})
}

func TestWithheldBlockKeepsItsSamplesUntilReleased(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		p, custodians := w.custodians(2, script{size: 64 << 10, plan: map[uint64]mischief.Act{2: mischief.Withhold, 4: mischief.Fraud}})
		var before, after tally
		light := w.join("light", node.Config{Role: api.Light}, before.hooks())
		w.forbid(4, light, full, custodians[0], custodians[1])
		w.upTo(p, 5)
		drawn := w.reach(2, api.Unavailable, full, light).Samples
		w.reach(5, api.Available, light)
		w.reach(1, api.Accepted, light)
		retried := func(seen *tally) {
			w.until("the samples were asked for again and again", func() error {
				indices, requests := seen.indices(2)
				if slices.ContainsFunc(indices, func(index int) bool { return !slices.Contains(drawn, index) }) {
					w.Fatalf("it drew %v and asked for %v", drawn, indices)
				} else if requests < 8*len(drawn) {
					return errors.New("not yet")
				}
				return nil
			})
		}
		retried(&before)
		light = w.restart(light, after.hooks())
		w.forbid(4, light)
		retried(&after)
		block := w.reach(2, api.Unavailable, light)
		if status := w.progress(light); !slices.Equal(block.Samples, drawn) || len(block.Missing) == 0 || status.Accepted != 1 || status.InvalidFrom != 0 {
			w.Fatalf("after a restart the block is %+v, and the chain %+v", block, status)
		}
		if _, err := light.Blobs(w.Context(), mainChain, 2, ""); httpStatus(err) != http.StatusServiceUnavailable {
			w.Errorf("reading a withheld block: %v", err)
		}

		p.Order(mischief.Release)
		w.reach(3, api.Accepted, light, full, custodians[0])
		w.reach(4, api.Invalid, light, full, custodians[0])
		w.reach(5, api.Invalid, light)
		if block := w.reach(2, api.Accepted, light); !slices.Equal(block.Samples, drawn) {
			w.Errorf("it was accepted on the samples %v, not %v", block.Samples, drawn)
		}
	})
}

func TestAThirdOfTheCustodiansLie(t *testing.T) {
	simulate(t, func(w *world) {
		w.add("full", api.Full)
		w.join("wrong-chunks", node.Config{Role: api.Custodian}, mischief.WrongChunks.Hooks())
		w.join("wrong-commitments", node.Config{Role: api.Custodian}, mischief.WrongCommitments.Hooks())
		w.join("silent", node.Config{Role: api.Custodian}, mischief.Silent.Hooks())
		w.add("trickling", api.Custodian)
		p, honest := w.custodians(8, script{size: 32 << 10})
		lights := w.addMany(3, api.Light)
		w.hasPeers(p.Node, 13)
		w.upTo(p, 1)
		w.sim.Machine("trickling").SetLink(sim.Link{Up: 2 * sim.Kbit})
		w.upTo(p, 6)
		w.reach(6, api.Accepted, slices.Concat(lights, honest)...)
		dropped := 0.0
		for _, n := range slices.Concat(lights, honest) {
			count := w.metric(n, "colonnade_peers_dropped_total")
			if dropped += count; count > 2*2 { // two lie provably, and a slow run may meet them twice
				w.Errorf("%s dropped %v peers", n.Name, count)
			}
		}
		if dropped == 0 {
			w.Error("nobody caught a liar")
		}
	})
}

func TestALightNodeOfABusyChainStaysConnectedToItsCustodians(t *testing.T) {
	const custodians, maxPeers, settled, last = 11, 8, 5, 8
	simulate(t, func(w *world) {
		w.add("full", api.Full)
		p, _ := w.custodians(custodians, script{size: 16 << 10})
		light := w.join("light", node.Config{Role: api.Light, MaxPeers: maxPeers}, seam.Hooks{})
		w.upTo(p, settled)
		w.hasData(light, settled)
		time.Sleep(30 * time.Second) // in which it closes what it does not hold
		opened := w.metric(light, "colonnade_connections_total")
		w.upTo(p, last)
		if block := w.hasData(light, last); block.Sources.Holders > 0 {
			w.Errorf("its samples came from %+v", block.Sources)
		}
		if more := w.metric(light, "colonnade_connections_total") - opened; more > 0 {
			w.Errorf("it opened %v connections for %d blocks", more, last-settled)
		}
	}, func(p *chain.Parameters) { p.Replicas = 1 })
}
