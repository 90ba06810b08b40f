package trials

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// The times in this file are virtual, and so do not depend on the machine.

var linkRates = []sim.Rate{256 * sim.Kbit, 2 * sim.Mbit, sim.Gbit}

func (w *world) setRate(name string, rate sim.Rate) {
	w.sim.Machine(name).SetLink(sim.Link{Up: rate, Down: rate, Delay: sim.DefaultLink.Delay})
}

func timeOnLink(bytes int64, rate sim.Rate) time.Duration {
	return time.Duration(bytes * 8 * int64(time.Second) / int64(rate))
}

// blameNobody fails the test if a node calls a block unavailable.
func (w *world) blameNobody(n *localnet.Node) {
	w.listen(n, func(event api.Event) {
		if event.Status == api.Unavailable {
			w.Errorf("%s called block %d unavailable", n.Name, event.Height)
		}
	})
}

func (w *world) warnsOf(n *localnet.Node, code string) bool {
	return slices.ContainsFunc(must(n.Status(w.Context())).Warnings, func(warning api.Warning) bool { return warning.Code == code })
}

// The nodes are cut off while blocks are made, and come back on other links than
// they have learned, with all those blocks before them.
func TestNodesCatchUpAtTheRateOfTheirLink(t *testing.T) {
	const blocks, size = 16, 128 << 10
	simulate(t, func(w *world) {
		w.add("full", api.Full)
		p, _ := w.custodians(3, script{size: size})
		w.upTo(p, 1)
		var nodes []*localnet.Node
		for _, rate := range linkRates {
			for _, role := range []api.Role{api.Light, api.Full} {
				n := w.add(fmt.Sprintf("%s-at-%d", role, rate/sim.Kbit), role)
				w.hasData(n, 1)
				w.setRate(n.Name, rate)
				w.blameNobody(n)
				nodes = append(nodes, n)
			}
		}
		cutOff := convert.Each(nodes, func(n *localnet.Node) string { return n.Name })
		w.sim.Partition(cutOff...)
		w.upTo(p, 1+blocks)
		// One at a time, or they would wait for each other's links.
		for i, n := range nodes {
			w.sim.Partition(cutOff[i+1:]...)
			w.catchUp(n, linkRates[i/2], blocks)
			w.stop(n)
		}
	})
}

// catchUp judges how a node gets so many blocks after the first.
func (w *world) catchUp(n *localnet.Node, rate sim.Rate, blocks int) {
	warned := false
	w.until(n.Name+" has caught up", func() error {
		warned = warned || w.warnsOf(n, "slow_downlink")
		if accepted := w.progress(n).Accepted; accepted <= uint64(blocks) {
			return fmt.Errorf("it has accepted %d", accepted)
		}
		return nil
	})
	var needed, downloaded int64
	var first, last time.Time
	for _, block := range must(n.Blocks(w.Context(), mainChain, 2, blocks)) {
		shape, chunks := chain.Header{Size: block.Size}.Shape(), len(block.Samples)
		if n.Config.Role == api.Full {
			chunks = shape.Columns
		}
		needed, downloaded = needed+int64(shape.CommitmentsSize()+chunks*shape.ChunkSize()), downloaded+block.BytesDownloaded
		if first.IsZero() || block.ReceivedAt.Before(first) {
			first = block.ReceivedAt
		}
		if block.AvailableAt.After(last) {
			last = block.AvailableAt
		}
	}
	took, least := last.Sub(first), timeOnLink(needed, rate)
	w.Logf("%s: %.2f of the bytes needed, in %v where they alone take %v", n.Name, float64(downloaded)/float64(needed), took, least)
	if downloaded > needed*3/2 || took > least*7/4+10*time.Second {
		w.Errorf("%s was wasteful or slow", n.Name)
	}
	if least > 30*time.Second && !warned || least < time.Second && warned {
		w.Errorf("%s warned of its link: %v", n.Name, warned)
	}
}

func (w *world) hasData(n *localnet.Node, height uint64) (block api.Block) {
	w.Helper()
	w.until(fmt.Sprintf("%s has the data of block %d", n.Name, height), func() (err error) {
		if block, err = n.Block(w.Context(), mainChain, height); err == nil && block.AvailableAt.IsZero() {
			err = fmt.Errorf("it is %s", block.Status)
		}
		return err
	})
	return block
}

func TestABlockThatOutlastsTheDeadlineOnASlowLinkIsRebuiltAndRead(t *testing.T) {
	simulate(t, func(w *world) {
		blob := bytes.Repeat([]byte(rand.Text()), 60_000) // 50 s at 256 kbit/s
		w.add("full", api.Full)
		p, _ := w.custodians(3, script{fill: func(d *chain.Draft) { must(d.AddBlob("file", blob)) }})
		slow, reader := w.add("slow", api.Full), w.add("reader", api.Light)
		for _, n := range []*localnet.Node{slow, reader} {
			w.setRate(n.Name, 256*sim.Kbit)
			w.blameNobody(n)
		}
		w.upTo(p, 1)
		w.hasData(reader, 1)
		began, least := time.Now(), timeOnLink(int64(len(blob)), 256*sim.Kbit)
		blobs, err := reader.Blobs(w.Context(), mainChain, 1, "file")
		if took := time.Since(began); err != nil || len(blobs) != 1 || !bytes.Equal(blobs[0].Data, blob) || took > least*3/2 {
			w.Errorf("read %d blobs in %v: %v", len(blobs), took, err)
		}
		block := w.hasData(slow, 1)
		w.Logf("rebuilt in %v from %d bytes, %+v", block.AvailableAt.Sub(block.ReceivedAt), block.BytesDownloaded, block.Sources)
		if took := block.AvailableAt.Sub(block.ReceivedAt); took > least*3/2 || w.metric(slow, `colonnade_rebuilds_total.*"holder"`) != 1 {
			w.Errorf("the rebuild took %v, or was not put down to a holder", took)
		}
	})
}

// trickler gives a true chunk now and then.
type trickler struct{ protocol.Backend }

func (t trickler) Chunks(ctx context.Context, asker peer.ID, request das.Request, send func(das.Piece) error) error {
	return t.Backend.Chunks(ctx, asker, request, func(piece das.Piece) (err error) {
		for _, chunk := range piece.Chunks {
			if broadcast.Wait(ctx, 3*time.Second, nil); err == nil {
				err, piece.Commitments = errors.Join(ctx.Err(), send(das.Piece{Commitments: piece.Commitments, Chunks: []savid.Chunk{chunk}})), nil
			}
		}
		return err
	})
}

func TestABlockThatOnlyTricklesIsUnavailable(t *testing.T) {
	simulate(t, func(w *world) {
		hooks := seam.Hooks{Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend { return trickler{honest} }}
		p := w.open(localnet.ProducerName(mainChain), node.Config{Role: api.Producer}, hooks)
		full := w.add("full", api.Full)
		receipt := must(p.Submit(w.Context(), "file", bytes.Repeat([]byte(rand.Text()), 10_000)))
		began := time.Now()
		w.reach(receipt.ID.Height, api.Unavailable, full)
		if took := time.Since(began); took > 2*node.DefaultDeadline || w.warnsOf(full, "slow_downlink") {
			w.Errorf("it took %v, or the node blames its link", took)
		}
	})
}

// uplinkCost returns what the producer sends for its next block, and how long its
// placement takes.
func (w *world) uplinkCost(p *producer, height int, holders ...*localnet.Node) (sent int64, took time.Duration) {
	w.Helper()
	before, _ := w.sim.Machine(p.Name).Traffic()
	w.upTo(p, uint64(height))
	w.metricReaches(p.Node, "colonnade_placements_total", float64(height*das.Groups*w.Network.Replicas))
	took = time.Since(must(p.Block(w.Context(), mainChain, uint64(height))).ReceivedAt)
	for _, n := range holders {
		w.hasData(n, uint64(height))
	}
	after, _ := w.sim.Machine(p.Name).Traffic()
	return after - before, took
}

func TestAProducerOnAnyUplinkSendsEachChunkAboutOnce(t *testing.T) {
	const size = 512 << 10
	simulate(t, func(w *world) {
		p, _ := w.custodians(5, script{size: size})
		header := chain.Header{Size: size}
		needed := int64(header.Chunks() * header.Shape().ChunkSize())
		// Down from a fast link, and up again.
		for i, rate := range []sim.Rate{sim.Gbit, 50 * sim.Mbit, 2 * sim.Mbit, 256 * sim.Kbit, 25 * sim.Mbit} {
			w.setRate(p.Name, rate)
			sent, took := w.uplinkCost(p, i+1)
			w.Logf("at %d kbit/s: %.2f of the bytes needed, in %v where they alone take %v", rate/sim.Kbit, float64(sent)/float64(needed), took, timeOnLink(needed, rate))
			// Right after the link has slowed down, some pushes stall and are sent again.
			if sent > 2*needed || took > 2*timeOnLink(needed, rate)+3*time.Second {
				w.Error("that is wasteful or slow")
			}
		}
		if missed := w.metric(p.Node, `colonnade_placements_total.*"missed"`); missed > 0 {
			w.Errorf("%v copies were missed", missed)
		}
	})
}

// spoiler acknowledges chunks, and then gives other custodians nothing or junk.
type spoiler struct {
	protocol.Backend
	stalls bool
	asked  *atomic.Int64
}

func (s spoiler) Chunks(ctx context.Context, asker peer.ID, request das.Request, send func(das.Piece) error) error {
	if s.asked.Add(1); s.stalls {
		broadcast.Wait(ctx, time.Minute, nil)
		return nil
	}
	return s.Backend.Chunks(ctx, asker, request, func(piece das.Piece) error {
		for i, chunk := range piece.Chunks {
			piece.Chunks[i].Entries = make([]byte, len(chunk.Entries))
		}
		return send(piece)
	})
}

func TestARelayThatLiesOrStallsCostsNoCopy(t *testing.T) {
	for _, stalls := range []bool{false, true} {
		simulate(t, func(w *world) {
			var asked atomic.Int64
			relay := w.join("relay", node.Config{Role: api.Custodian}, seam.Hooks{Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend {
				return spoiler{honest, stalls, &asked}
			}})
			p, honest := w.custodians(2, script{size: 64 << 10, config: node.Config{Peers: []string{relay.Address}}})
			w.hasPeers(p.Node, 3)
			w.upTo(p, 1)
			w.placed(p, 1)
			if asked.Load() == 0 {
				w.Fatal("nobody was referred to the relay")
			}
			// With the relay and the producer gone, any sample is still to be had.
			w.check(errors.Join(relay.Stop(), p.Stop()))
			w.bootstrap = []string{honest[0].Address, honest[1].Address}
			once, err := node.Sample(w.limited(), node.SampleConfig{Chain: w.Network.Chains[0], Height: 1, Peers: w.bootstrap, SampleBits: 128})
			if err != nil || once.Status != api.Available {
				w.Errorf("got %+v, %v", once, err)
			}
		})
	}
}
