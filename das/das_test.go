package das

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

func init() { _, _ = flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true") }

func TestSampleCountIsTheFewestThatMeetTheBound(t *testing.T) {
	for size := uint64(1); size <= 256<<20; size *= 4 {
		header := chain.Header{Size: size}
		k, n := float64(header.Shape().Columns), float64(header.Chunks())
		passing := func(s int) (log float64) {
			for i := range s {
				log += math.Log2(max(0, k-1-float64(i)) / (n - float64(i)))
			}
			return log
		}
		for _, bits := range []int{1, 30, 128} {
			if s := SampleCount(header, bits); passing(s) > -float64(bits) || passing(s-1) <= -float64(bits) {
				t.Errorf("%d samples for %d bytes and %d bits", s, size, bits)
			}
		}
	}
	if s := SampleCount(chain.Header{Size: 32 << 20}, 30); s != 15 {
		t.Errorf("%d samples by default", s)
	}
}

func TestDrawsAreDistinctAndCoverEveryChunk(t *testing.T) {
	header := chain.Header{Size: 4 << 10}
	drawn := make([]int, header.Chunks())
	for range 2000 {
		indices := Draw(header, 30)
		if !slices.IsSorted(indices) || len(slices.Compact(slices.Clone(indices))) != SampleCount(header, 30) {
			t.Fatalf("drew %v", indices)
		}
		for _, index := range indices {
			drawn[index]++
		}
	}
	if slices.Max(drawn) > 2*slices.Min(drawn) { // each is drawn about 375 times
		t.Errorf("the draws are lopsided: %v", drawn)
	}
}

var samples = []int{0, 7, 64, 71, 100, 127}

func TestFetchAsksCustodiansThenTheDHTThenHolders(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(20).spread()
		n.add(&n.holders, convert.Count(len(n.chunks))...)
		for _, peer := range n.closest(100)[:replicas] {
			delete(peer.held, 100)
		}
		for _, peer := range n.closest(7)[:replicas] {
			peer.hidden = true
		}
		haul := n.haul()
		if err := New(n, replicas).Fetch(t.Context(), haul, samples); err != nil || haul.Sources != [3]int{FromCustodian: 5, FromHolder: 1} {
			t.Errorf("got %v from %v", err, haul.Sources)
		}
		n.audit(t, haul)
	})
}

func TestFetchTakesEachByteOnce(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(8).spread()
		haul, shape := n.haul(), n.block.Header.Shape()
		if err := New(n, replicas).Fetch(t.Context(), haul, samples); err != nil || haul.Bytes != int64(shape.CommitmentsSize()+len(samples)*shape.ChunkSize()) {
			t.Errorf("got %v after %d bytes", err, haul.Bytes)
		}
	})
}

func TestARetryFetchesOnlyWhatIsMissing(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(0)
		holder, client, haul := n.add(&n.holders, samples[1:]...), New(n, replicas), n.haul()
		if err := client.Fetch(t.Context(), haul, samples); !errors.Is(err, ErrUnavailable) || len(haul.Chunks) != len(samples)-1 {
			t.Fatalf("got %v and %d chunks", err, len(haul.Chunks))
		}
		holder.held[0], n.requests = true, nil
		if err := client.Fetch(t.Context(), haul, samples); err != nil || len(n.requests) != 1 || n.requests[0].Commitments || !slices.Equal(n.requests[0].Indices, samples[:1]) {
			t.Errorf("got %v after %+v", err, n.requests)
		}
	})
}

// withFaults runs a check on networks in which any peers but the honest ones
// that setup adds have any fault.
func withFaults(t *testing.T, check func(*rapid.T, *fakeNetwork)) {
	base := newNetwork(0)
	rapid.Check(t, func(t *rapid.T) {
		n := &fakeNetwork{block: base.block, data: base.data, chunks: base.chunks, peers: map[Peer]*fakePeer{}, dropped: map[Peer]bool{}}
		for range 6 {
			n.add(&n.custodians)
		}
		n.spread().add(&n.holders, convert.Count(len(n.chunks))...)
		for _, name := range slices.Concat(n.custodians, n.holders) {
			n.peers[name].fault = fault(rapid.IntRange(0, int(silent)).Draw(t, "fault"))
		}
		rapid.SyncTest(t, func(t *rapid.T) { check(t, n) })
	})
}

func TestOneHonestCopyIsEnoughToSample(t *testing.T) {
	withFaults(t, func(t *rapid.T, n *fakeNetwork) {
		for _, index := range samples {
			if copies := n.closest(index)[:replicas]; copies[0].fault != honest && copies[1].fault != honest {
				n.add(&n.holders, samples...)
				break
			}
		}
		haul := n.haul()
		if err := New(n, replicas).Fetch(t.Context(), haul, samples); err != nil || len(haul.Chunks) != len(samples) {
			t.Fatalf("got %v and %d chunks", err, len(haul.Chunks))
		}
		n.audit(t, haul)
	})
}

func TestHonestSamplesAreEnoughToRebuild(t *testing.T) {
	withFaults(t, func(t *rapid.T, n *fakeNetwork) {
		k := n.block.Header.Shape().Columns
		for held := range slices.Chunk(rapid.Permutation(convert.Count(len(n.chunks))).Draw(t, "samples")[:k], 4) {
			n.add(&n.lights, held...).fault = wrongChunks // who offers the same indices first
			n.add(&n.lights, held...)
		}
		haul := n.haul()
		block, err := New(n, replicas).Rebuild(t.Context(), haul)
		if err != nil || !bytes.Equal(must(block.Matrix.Bytes()), n.data) {
			t.Fatalf("got %v, or another block", err)
		}
		n.audit(t, haul)
	})
}

func TestOneChunkTooFewRebuildsNothingAndIsKept(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(0)
		k, client, haul := n.block.Header.Shape().Columns, New(n, replicas), n.haul()
		n.add(&n.lights, convert.Count(2 * k)[k+1:]...)
		n.add(&n.lights, 0).fault = wrongChunks
		if _, err := client.Rebuild(t.Context(), haul); !errors.Is(err, ErrUnavailable) || len(haul.Chunks) != k-1 || len(n.dropped) != 1 {
			t.Fatalf("got %v and %d chunks, and dropped %v", err, len(haul.Chunks), n.dropped)
		}
		n.add(&n.lights, 0)
		if _, err := client.Rebuild(t.Context(), haul); err != nil || haul.Sources[FromSamples] != k {
			t.Errorf("got %v from %v", err, haul.Sources)
		}
		n.audit(t, haul)
	})
}

func TestReadReturnsAnyBytesFromTheirColumnsOrByDecoding(t *testing.T) {
	withFaults(t, func(t *rapid.T, n *fakeNetwork) {
		offset := rapid.IntRange(0, len(n.data)).Draw(t, "offset")
		length := rapid.IntRange(0, len(n.data)-offset).Draw(t, "length")
		columns, k := Columns(n.block.Header, offset, length), n.block.Header.Shape().Columns
		if rapid.Bool().Draw(t, "coded chunks only") {
			n.add(&n.lights, convert.Count(2 * k)[k:]...)
		} else {
			n.add(&n.holders, append(columns, k)...)
			columns = append(columns, -1)
		}
		haul := n.haul()
		data, err := New(n, replicas).Read(t.Context(), haul, offset, length)
		if err != nil || !bytes.Equal(data, n.data[offset:offset+length]) || slices.Contains(columns, -1) && len(haul.Chunks) >= len(columns) {
			t.Fatalf("got %v, or other bytes, from %d chunks", err, len(haul.Chunks))
		}
	})
}

func TestPlacementMovesOnToTheNextClosest(t *testing.T) {
	for _, fault := range []fault{honest, down, silent, refusing} {
		bubble.Run(t, func(t *testing.T) {
			n := newNetwork(8)
			n.peers[n.custodians[0]].fault, n.peers[n.custodians[1]].fault = fault, fault
			placement, err := New(n, replicas).Place(t.Context(), n.block)
			if err != nil || placement != (Placement{Groups * replicas, Groups * replicas}) {
				t.Fatalf("fault %d: %+v, %v", fault, placement, err)
			}
			for index := range n.chunks {
				for rank, peer := range slices.DeleteFunc(n.closest(index), func(p *fakePeer) bool { return p.fault != honest }) {
					if peer.held[index] != (rank < replicas) {
						t.Fatalf("fault %d: chunk %d at the custodian of rank %d: %v", fault, index, rank, peer.held[index])
					}
				}
			}
		})
	}
}

func TestPlacementReportsWhatItMissed(t *testing.T) {
	n := newNetwork(2)
	n.peers[n.custodians[0]].fault = down
	if placement, err := New(n, replicas).Place(t.Context(), n.block); err != nil || placement != (Placement{Groups, Groups * replicas}) {
		t.Errorf("%+v, %v", placement, err)
	}
}

func TestOneCommitmentUnderTwoSizesIsNotMixedUp(t *testing.T) {
	n := newNetwork(2).spread()
	client, other := New(n, replicas), n.haul()
	other.Header.Size--
	if first, second := client.Fetch(t.Context(), n.haul(), samples), client.Fetch(t.Context(), other, samples); first != nil || !errors.Is(second, ErrUnavailable) {
		t.Errorf("got %v and %v", first, second)
	}
}

func TestPeersThatTrickleDoNotKeepARebuildFromTheSamples(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		n := newNetwork(4)
		n.add(&n.holders)
		for _, peer := range n.peers {
			peer.fault = trickling
		}
		n.add(&n.lights, convert.Count(n.block.Header.Shape().Columns)...)
		// The clock is synthetic, so this counts the steps taken and not the machine's speed.
		ctx, cancel := context.WithTimeout(t.Context(), 4*leastStep)
		defer cancel()
		if _, err := New(n, replicas).Rebuild(ctx, n.haul()); err != nil {
			t.Error(err)
		}
	})
}
