package das

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

// farNetwork has honest peers that take a while, and liars that answer at once.
type farNetwork struct {
	*fakeNetwork
	delay time.Duration
	asked atomic.Int64 // chunks, of honest peers
}

func (n *farNetwork) Fetch(ctx context.Context, to Peer, request Request, receive func(Piece)) (int64, error) {
	if n.peers[to].fault == honest {
		if request.Any == 0 {
			n.asked.Add(int64(len(request.Indices)))
		}
		if n.asked.Add(int64(request.Any)); !broadcast.Wait(ctx, n.delay, nil) {
			return 0, ctx.Err()
		}
	}
	return n.fakeNetwork.Fetch(ctx, to, request, receive)
}

func TestQuickJunkMakesNoHonestPeerLookSlow(t *testing.T) {
	wanted := convert.Count(40)
	for _, lie := range []fault{wrongChunks, wrongCommitments} {
		n := &farNetwork{fakeNetwork: newNetwork(12).spread()}
		n.closest(0)[0].fault = lie
		bubble.Run(t, func(t *testing.T) {
			// Beyond the 750 ms after which a peer may be late, once the client knows that this is usual.
			n.delay = time.Second
			client := New(n, replicas)
			for round := range 6 {
				n.asked.Store(0)
				client.commitments.Purge()
				if err := client.Fetch(t.Context(), n.haul(), wanted); err != nil {
					t.Fatal(err)
				}
				if asked := n.asked.Load(); round > 0 && asked > int64(len(wanted))*5/4 {
					t.Errorf("with fault %d, it asked honest peers for %d chunks to get %d", lie, asked, len(wanted))
				}
			}
		})
	}
}

func TestJunkTeachesAClientNothingAboutItsLink(t *testing.T) {
	n := newNetwork(12).spread()
	for _, peer := range n.peers {
		peer.fault = wrongChunks
	}
	bubble.Run(t, func(t *testing.T) {
		client := New(n, replicas)
		window := client.down.Window()
		must(client.Commitments(n.block.Header, n.block.Commitments.Bytes())) // true ones would teach it
		_, err := client.Rebuild(t.Context(), n.haul())
		if err == nil || client.Fetch(t.Context(), n.haul(), convert.Count(100)) == nil {
			t.Fatal("junk passed")
		}
		if down, _ := client.Throughput(); down.BytesPerSecond != 0 || client.down.Window() != window {
			t.Errorf("it takes its link for %d bytes a second, with a window of %d", down.BytesPerSecond, client.down.Window())
		}
	})
}
