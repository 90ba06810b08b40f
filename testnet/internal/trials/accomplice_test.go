package trials

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// accomplice is a producer's own "full node": it vouches for every header that
// it is given, and hands out the chunks of the heights that it chooses.
type accomplice struct {
	host    *p2p.Host
	address string
	leave   func()
	gives   func(height uint64) bool
	asked   atomic.Int64 // whether it has executed a block
	coy     atomic.Bool  // then it says no
	// What it claims, in place of block 1, no stray header and no ledger.
	tail, anchor atomic.Uint64
	stray        atomic.Pointer[chain.Header]
	state        atomic.Pointer[ledger.Tree]

	mu     sync.Mutex
	blocks []*chain.Block // from height 1
}

// accomplice is known only to the nodes that it calls or that are told of it.
func (w *world) accomplice(gives func(height uint64) bool, calls ...*localnet.Node) *accomplice {
	w.Helper()
	return w.newAccomplice(gives, len(calls) > 0, calls)
}

// lurker is an accomplice that will call nodes later.
func (w *world) lurker() *accomplice { return w.newAccomplice(always, true, nil) }

func (w *world) newAccomplice(gives func(height uint64) bool, server bool, calls []*localnet.Node) *accomplice {
	w.Helper()
	host := w.host(true)
	a := &accomplice{host: host, address: fmt.Sprintf("%s/p2p/%s", host.Info().Addrs[0], host.Info().ID), gives: gives}
	protocol.Serve(host, protocol.Role{Full: true}, map[chain.Hash]protocol.Backend{w.Network.Chains[0].ID: a})
	overlay := must(p2p.Join(host, p2p.OverlayConfig{Server: server}))
	a.leave = sync.OnceFunc(func() { _ = errors.Join(overlay.Close(), host.Close()) })
	w.Cleanup(a.leave)
	for _, n := range calls {
		a.call(w, n)
	}
	return a
}

func (a *accomplice) call(w *world, n *localnet.Node) {
	w.Helper()
	w.check(a.host.Connect(w.Context(), *must(peer.AddrInfoFromString(n.Address))))
}

func always(uint64) bool { return true }

func (a *accomplice) add(blocks ...*chain.Block) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.blocks = append(a.blocks, blocks...)
}

func (a *accomplice) between(from, to uint64) []*chain.Block {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(a.blocks), func(b *chain.Block) bool { return b.Header.Height < from || b.Header.Height > to })
}

func (a *accomplice) Status(upTo, _ uint64) protocol.Status {
	last := func(limit uint64) *chain.Header {
		if blocks := a.between(1, limit); len(blocks) > 0 {
			return &blocks[len(blocks)-1].Header
		}
		return nil
	}
	if upTo > 0 {
		if a.asked.Add(1); a.coy.Load() {
			upTo = 0
		}
	}
	return protocol.Status{Tail: max(1, a.tail.Load()), Anchor: max(1, a.anchor.Load()), Executed: last(upTo), Head: cmp.Or(a.stray.Load(), last(chain.MaxHeight))}
}

func (a *accomplice) Headers(from, to uint64) []chain.Header {
	return convert.Each(a.between(from, to), func(b *chain.Block) chain.Header { return b.Header })
}

func (a *accomplice) Chunks(_ context.Context, _ peer.ID, request das.Request, send func(das.Piece) error) error {
	blocks := a.between(request.Header.Height, request.Header.Height)
	if len(blocks) == 0 || request.Any > 0 || !a.gives(request.Header.Height) {
		return nil
	}
	piece := das.Piece{Chunks: must(blocks[0].Matrix.Chunks(request.Indices))}
	if request.Commitments {
		piece.Commitments = blocks[0].Commitments.Bytes()
	}
	return send(piece)
}

var errRefused = errors.New("refused")

func (*accomplice) Shown([]chain.Header) error { return nil }
func (a *accomplice) Ledger(context.Context, uint64) (ledger.Tree, error) {
	if state := a.state.Load(); state != nil {
		return *state, nil
	}
	return ledger.Tree{}, errRefused
}
func (*accomplice) Consider(chain.Header, []int) ([]int, []int, error) { return nil, nil, errRefused }
func (*accomplice) Keep(chain.Header, []byte, []savid.Chunk) error     { return errRefused }

// forge signs the first blocks of main. The one at the height invalid, if there
// is one, claims a wrong state root.
func (w *world) forge(count, size int, invalid uint64) (blocks []*chain.Block) {
	c := w.Network.Chains[0]
	var parent *chain.Header
	for range count {
		draft, blob := must(c.NewDraft(parent, must(c.Opening()))), make([]byte, size)
		must(rand.Read(blob))
		must(draft.AddBlob("", blob))
		header, data := draft.Finish(time.Now())
		if header.Height == invalid {
			header.RootAfter[0] ^= 1
		}
		block := must(chain.Seal(header, data, w.producerKey()))
		blocks, parent = append(blocks, block), &block.Header
	}
	return blocks
}

func TestAHeaderKeptFromHonestFullNodesIsShownToThem(t *testing.T) {
	simulate(t, func(w *world) {
		full, a := w.add("full", api.Full), w.accomplice(always)
		light := w.open("light", node.Config{Role: api.Light, Peers: []string{full.Address, a.address}}, seam.Hooks{})
		w.hasPeers(light, 2)
		w.forbid(1, light)
		a.add(w.forge(1, 100, 1)...)
		w.reach(1, api.Invalid, full, light)
	})
}

// inattentive is a full node that counts the headers shown to it, and takes none in.
type inattentive struct {
	protocol.Backend
	shown *atomic.Int64
}

func (i inattentive) Shown([]chain.Header) error {
	i.shown.Add(1)
	return nil
}

func (w *world) counts(what string, count *atomic.Int64, least int64) {
	w.Helper()
	w.until(what, func() error {
		if now := count.Load(); now < least {
			return fmt.Errorf("%d times", now)
		}
		return nil
	})
}

// Status never says that the node is busy, as in the first release.
func (i inattentive) Status(upTo, convicted uint64) protocol.Status {
	status := i.Backend.Status(upTo, convicted)
	status.Busy = false
	return status
}

func TestTheWaitForDissentCountsOnlyWhileABlockIsShown(t *testing.T) {
	simulate(t, func(w *world) {
		var shown atomic.Int64
		full := w.join("full", node.Config{Role: api.Full}, seam.Hooks{Deaf: true, Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend {
			return inattentive{honest, &shown}
		}})
		a := w.accomplice(always)
		light := w.open("light", node.Config{Role: api.Light, Peers: []string{full.Address, a.address}}, seam.Hooks{})
		w.hasPeers(light, 2)
		a.add(w.forge(1, 100, 0)...)
		w.counts("it is shown", &shown, 1)
		a.coy.Store(true)
		time.Sleep(time.Minute) // longer than it waits
		w.counts("the light node has asked again and again", &a.asked, a.asked.Load()+8)
		before := shown.Load()
		a.coy.Store(false)
		if w.reach(1, api.Accepted, light); shown.Load() < before+2 {
			w.Error("it accepted without showing the header again and waiting")
		}
	})
}

// latecomer is a full node that anchored at block 2 and has executed nothing.
type latecomer struct{ inattentive }

func (latecomer) Status(_, _ uint64) protocol.Status { return protocol.Status{Tail: 2, Anchor: 2} }

func TestAFullNodeThatStartedLaterStillHasItsSayOnLaterBlocks(t *testing.T) {
	simulate(t, func(w *world) {
		var shown atomic.Int64
		full := w.join("full", node.Config{Role: api.Full}, seam.Hooks{Deaf: true, Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend {
			return latecomer{inattentive{honest, &shown}}
		}})
		a := w.accomplice(always)
		a.coy.Store(true) // until it can vouch for all three at once
		a.add(w.forge(3, 100, 0)...)
		light := w.open("light", node.Config{Role: api.Light, Peers: []string{full.Address, a.address}}, seam.Hooks{})
		w.hasPeers(light, 2)
		for height := range uint64(3) {
			w.reach(height+1, api.Available, light)
		}
		time.Sleep(w.Network.FraudWindow)
		w.counts("it asks about them", &a.asked, a.asked.Load()+3)
		before := a.asked.Load()
		a.coy.Store(false)
		if w.reach(3, api.Accepted, light); shown.Load() == 0 {
			w.Error("it accepted block 3 without showing it to a full node that could have doubted it")
		}
		// Without pauses it would run into its peers' rate limits, which start the wait over.
		if asked := a.asked.Load() - before; asked > 100 {
			w.Errorf("it asked %d times while it waited", asked)
		}
	})
}

func TestASilentFullNodeDelaysAcceptanceButCannotStopIt(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		w.join("deaf", node.Config{Role: api.Full}, seam.Hooks{Deaf: true})
		light := w.add("light", api.Light)
		w.hasPeers(light, 2)
		w.upTo(w.produce(script{size: 1 << 10}), 3)
		w.reach(3, api.Accepted, full, light)
	})
}

func TestWithheldLaterBlocksDoNotKeepAFullNodeFromTheNextOne(t *testing.T) {
	simulate(t, func(w *world) {
		// With this deadline, no withheld block ever gives up its worker.
		full := w.join("full", node.Config{Role: api.Full, Deadline: 2 * w.patience}, seam.Hooks{})
		a, blocks := w.accomplice(func(height uint64) bool { return height <= 3 }, full), w.forge(3, 100, 3)
		for last := blocks[2].Header; len(blocks) < 20; blocks = append(blocks, &chain.Block{Header: last}) {
			last.Height, last.Parent, last.Time, last.RootBefore = last.Height+1, last.Hash(), last.Time+1, last.RootAfter
			last.Commitment[0]++
			last = last.Signed(w.producerKey())
		}
		a.add(blocks...)
		w.reach(3, api.Invalid, full)
	})
}

func TestABlockWhoseDataExpiredWhileItWaitedIsNotAcceptedOnItsOldSamples(t *testing.T) {
	simulate(t, func(w *world) {
		var late atomic.Bool
		a := w.accomplice(func(height uint64) bool { return (height == 1) == late.Load() })
		a.add(w.forge(2, 100, 2)...)
		light := w.join("light", node.Config{Role: api.Light, Peers: []string{a.address}}, seam.Hooks{})
		w.forbid(2, light)
		second, s := w.reach(2, api.Available, light), w.stranger(light)
		w.until("its samples are pruned", func() error {
			held := 0
			request := das.Request{Header: a.between(2, 2)[0].Header, Any: 1}
			if _, err := s.Fetch(w.limited(), peerOf(light), request, func(p das.Piece) { held += len(p.Chunks) }); err != nil || held > 0 {
				return errors.Join(errors.New("it serves them"), err)
			}
			return nil
		})
		late.Store(true)
		if again := w.reach(2, api.Unavailable, light); !slices.Equal(again.Samples, second.Samples) {
			w.Errorf("it drew %v, and then %v", second.Samples, again.Samples)
		}
	}, shortRetention)
}
