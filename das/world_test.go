package das

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/savid"
)

const replicas = 2

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type fault int

const (
	honest fault = iota
	wrongChunks
	wrongCommitments
	down
	silent
	refusing
	trickling
)

type fakePeer struct {
	fault  fault
	hidden bool // until a lookup
	held   map[int]bool
}

// fakeNetwork holds one block. The trials of the testnet use real sockets; this
// is for putting each fault exactly where it hurts.
type fakeNetwork struct {
	block  *chain.Block
	data   []byte
	chunks []savid.Chunk

	mu                          sync.Mutex
	peers                       map[Peer]*fakePeer
	custodians, holders, lights []Peer
	dropped                     map[Peer]bool
	sent                        int64
	requests                    []Request
	asked                       []Peer
}

func newNetwork(custodians int) *fakeNetwork {
	n := &fakeNetwork{data: make([]byte, 16<<10), peers: map[Peer]*fakePeer{}, dropped: map[Peer]bool{}}
	_, _ = rand.NewChaCha8([32]byte{}).Read(n.data)
	n.block = must(chain.Seal(chain.Header{Height: 1}, n.data, ed25519.NewKeyFromSeed(make([]byte, 32))))
	n.chunks = must(n.block.Matrix.Chunks(convert.Count(n.block.Header.Chunks())))
	for range custodians {
		n.add(&n.custodians)
	}
	return n
}

func (n *fakeNetwork) add(role *[]Peer, held ...int) *fakePeer {
	name, peer := Peer(fmt.Sprint("peer-", len(n.peers))), &fakePeer{held: map[int]bool{}}
	for _, index := range held {
		peer.held[index] = true
	}
	n.peers[name], *role = peer, append(*role, name)
	return peer
}

func (n *fakeNetwork) haul() *Haul { return &Haul{Header: n.block.Header} }

func (n *fakeNetwork) closest(index int) []*fakePeer {
	return convert.Each(n.Custodians(Key(n.block.Header.Chain, 1, index%Groups), len(n.custodians)), func(p Peer) *fakePeer { return n.peers[p] })
}

// spread gives every chunk to its replicas, and to the custodians that serve it.
func (n *fakeNetwork) spread() *fakeNetwork {
	duties := New(n, replicas).dutiesAt(n.block.Header)
	for index := range n.chunks {
		for _, peer := range duties.serving[index%Groups] {
			n.peers[peer].held[index] = true
		}
	}
	return n.spreadToReplicas()
}

// spreadToReplicas places chunks as the first release does, without spare copies.
func (n *fakeNetwork) spreadToReplicas() *fakeNetwork {
	for index := range n.chunks {
		for _, peer := range n.closest(index)[:replicas] {
			peer.held[index] = true
		}
	}
	return n
}

func (n *fakeNetwork) Custodians(key []byte, count int) []Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	known := slices.DeleteFunc(slices.Clone(n.custodians), func(p Peer) bool { return n.peers[p].hidden })
	slices.SortFunc(known, func(a, b Peer) int {
		x, y := sha256.Sum256(append([]byte(a), key...)), sha256.Sum256(append([]byte(b), key...))
		return bytes.Compare(x[:], y[:])
	})
	return known[:min(count, len(known))]
}

func (n *fakeNetwork) Lookup(context.Context, []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, peer := range n.peers {
		peer.hidden = false
	}
}

func (n *fakeNetwork) Holders(chain.Hash) []Peer               { return n.holders }
func (n *fakeNetwork) FindHolders(context.Context, chain.Hash) {}
func (n *fakeNetwork) Connected() []Peer                       { return n.lights }

func (n *fakeNetwork) Drop(peer Peer, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.dropped[peer] = true
}

func (p *fakePeer) reach(ctx context.Context) error {
	switch p.fault {
	case silent:
		<-ctx.Done()
		return ctx.Err()
	case down:
		return errors.New("down")
	}
	return nil
}

func flipped(data []byte) []byte {
	return append(slices.Clone(data[:len(data)-1]), data[len(data)-1]^1)
}

func (n *fakeNetwork) Fetch(ctx context.Context, to Peer, request Request, receive func(Piece)) (int64, error) {
	peer := n.peers[to]
	if err := peer.reach(ctx); err != nil {
		return 0, err
	}
	for peer.fault == trickling { // just fast enough never to be late
		receive(Piece{Chunks: n.chunks[:1]})
		if !broadcast.Wait(ctx, transferTime(int64(len(n.chunks[0].Entries)), 512<<10), nil) {
			return 0, ctx.Err()
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	var piece Piece
	if request.Commitments && len(peer.held) > 0 {
		if piece.Commitments = n.block.Commitments.Bytes(); peer.fault == wrongCommitments {
			piece.Commitments = flipped(piece.Commitments)
		}
	}
	for _, chunk := range n.chunks {
		if listed := slices.Contains(request.Indices, chunk.Index); peer.held[chunk.Index] && (listed && request.Any == 0 || !listed && len(piece.Chunks) < request.Any) {
			if peer.fault == wrongChunks {
				chunk.Entries = flipped(chunk.Entries)
			}
			piece.Chunks = append(piece.Chunks, chunk)
		}
	}
	size := int64(len(piece.Commitments) + len(piece.Chunks)*len(n.chunks[0].Entries))
	n.sent, n.requests = n.sent+size, append(n.requests, request)
	n.asked = append(n.asked, to)
	receive(piece)
	return size, nil
}

func (n *fakeNetwork) Place(ctx context.Context, to Peer, _ *chain.Block, chunks []savid.Chunk) (refused []int, err error) {
	peer := n.peers[to]
	if err := peer.reach(ctx); err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, chunk := range chunks {
		if peer.fault == refusing {
			refused = append(refused, chunk.Index%Groups)
		} else {
			peer.held[chunk.Index] = true
		}
	}
	return refused, nil
}

// audit checks what must hold after any attempt.
func (n *fakeNetwork) audit(t interface{ Fatalf(string, ...any) }, haul *Haul) {
	for index, chunk := range haul.Chunks {
		if !bytes.Equal(chunk.Entries, n.chunks[index].Entries) {
			t.Fatalf("chunk %d of the haul is false", index)
		}
	}
	for peer := range n.dropped {
		if fault := n.peers[peer].fault; fault != wrongChunks && fault != wrongCommitments {
			t.Fatalf("dropped %s, which told no lie", peer)
		}
	}
	if haul.Bytes != n.sent {
		t.Fatalf("counted %d bytes of %d", haul.Bytes, n.sent)
	}
}
