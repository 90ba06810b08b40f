package trials

import (
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// stranger speaks the protocols without being a node.
type stranger struct {
	protocol.Client
	headers, proofs *p2p.Topic
}

func (w *world) stranger(to *localnet.Node) stranger {
	w.Helper()
	host := w.host(false)
	overlay := must(p2p.Join(host, p2p.OverlayConfig{}))
	w.Cleanup(func() { _ = errors.Join(overlay.Close(), host.Close()) })
	ignore := func([]byte) (bool, error) { return false, nil }
	id := w.Network.Chains[0].ID
	s := stranger{protocol.Client{Host: host, Overlay: overlay}, must(overlay.Topic(protocol.HeaderTopic(id), ignore)), must(overlay.Topic(protocol.FraudTopic(id), ignore))}
	w.check(host.Connect(w.Context(), *must(peer.AddrInfoFromString(to.Address))))
	return s
}

// firstBlock signs a block at height 1, after change has had the header.
func firstBlock(c *chain.Chain, key ed25519.PrivateKey, size int, change func(*chain.Header)) *chain.Block {
	draft, blob := must(c.NewDraft(nil, must(c.Opening()))), make([]byte, size)
	must(rand.Read(blob))
	must(draft.AddBlob("", blob))
	header, data := draft.Finish(time.Now())
	if change != nil {
		change(&header)
	}
	return must(chain.Seal(header, data, key))
}

func (w *world) producerKey() ed25519.PrivateKey { return must(w.Steering(mainChain)).Key }

func allChunks(block *chain.Block) []savid.Chunk {
	return must(block.Matrix.Chunks(convert.Count(block.Header.Chunks())))
}

func TestCustodiansStoreOnlyWhatIsSignedAndTrue(t *testing.T) {
	w := newWorld(t)
	custodian := w.join("custodian", node.Config{Role: api.Custodian, Quota: 200 << 10}, seam.Hooks{})
	c, key := w.Network.Chains[0], w.producerKey()
	foreign := must(localnet.Create(t.TempDir(), w.Network.Parameters, "unknown"))
	good, other := firstBlock(c, key, 100<<10, nil), firstBlock(c, key, 100<<10, nil)
	unknown := firstBlock(foreign.Network.Chains[0], must(foreign.Steering("unknown")).Key, 1<<10, nil)
	unsigned := firstBlock(c, w.Account, 1<<10, nil)
	for _, offer := range []struct {
		name    string
		block   *chain.Block
		chunks  []savid.Chunk
		refusal string // if none, the peer is dropped
	}{
		{"another's signature", unsigned, allChunks(unsigned), ""},
		{"an unknown chain", unknown, allChunks(unknown), "does not follow"},
		{"another block's chunks", good, allChunks(other)[:8], ""},
		{"another block's commitments", &chain.Block{Header: good.Header, Commitments: other.Commitments}, allChunks(other)[:8], ""},
		{"a chunk beyond the last", good, must(good.Matrix.Chunks([]int{good.Header.Chunks()})), ""},
		{"more than the quota", good, allChunks(good), "quota"},
	} {
		dropped := w.metric(custodian, "colonnade_peers_dropped_total")
		_, err := w.stranger(custodian).Place(w.limited(), peerOf(custodian), offer.block, offer.chunks)
		if err == nil || !strings.Contains(err.Error(), offer.refusal) || w.metric(custodian, "colonnade_custody_bytes") > 0 {
			t.Fatalf("%s: %v, or it was stored", offer.name, err)
		} else if offer.refusal == "" {
			w.metricReaches(custodian, "colonnade_peers_dropped_total", dropped+1)
		}
	}
	refused, err := w.stranger(custodian).Place(w.limited(), peerOf(custodian), good, allChunks(good)[:100])
	if kept := w.metric(custodian, "colonnade_custody_bytes"); err != nil || len(refused) > 0 || kept < 80<<10 || kept > 200<<10 {
		t.Errorf("a fair offer: %v, %v, and %v bytes kept", refused, err, kept)
	}
}

func TestCustodiansRefuseGroupsThatTheyAreFarFrom(t *testing.T) {
	const count = 6
	w := newWorld(t, func(p *chain.Parameters) { p.Replicas = 1 })
	custodians := w.addMany(count, api.Custodian)
	block, takers := firstBlock(w.Network.Chains[0], w.producerKey(), 4<<10, nil), make([]int, das.Groups)
	for _, custodian := range custodians {
		w.hasPeers(custodian, count-1)
		refused, err := w.stranger(custodian).Place(w.limited(), peerOf(custodian), block, allChunks(block))
		w.check(err)
		for group := range takers {
			if !slices.Contains(refused, group) {
				takers[group]++
			}
		}
	}
	if slices.Min(takers) != das.Span(1) || slices.Max(takers) != das.Span(1) {
		t.Errorf("the groups found so many takers: %v", takers)
	}
}

// gossipUntil repeats a message, a little changed each time, since the first ones
// may go out before the node has subscribed.
func (w *world) gossipUntil(topic *p2p.Topic, message func(round byte) []byte, what string, done func() bool) {
	w.Helper()
	var round byte
	w.until(what, func() error {
		if round++; done() {
			return nil
		}
		return errors.Join(errors.New("not yet"), topic.Publish(w.Context(), message(round)))
	})
}

func TestFalseGossipDropsItsSender(t *testing.T) {
	w := newWorld(t)
	full, c := w.add("full", api.Full), w.Network.Chains[0]
	header := firstBlock(c, w.producerKey(), 100, nil).Header
	for i, lie := range []func(s stranger, round byte) (*p2p.Topic, []byte){
		func(s stranger, round byte) (*p2p.Topic, []byte) { return s.headers, []byte{1, round} },
		func(s stranger, round byte) (*p2p.Topic, []byte) { return s.proofs, []byte{1, round} },
		func(s stranger, round byte) (*p2p.Topic, []byte) {
			forged := header
			forged.Time += uint64(round) + 1
			return s.headers, forged.Bytes()
		},
		func(s stranger, round byte) (*p2p.Topic, []byte) {
			forged := header
			forged.Time += uint64(round) + 1
			return s.proofs, fraudproof.AgainstHeaders(header, forged).Bytes()
		},
	} {
		s := w.stranger(full)
		topic, _ := lie(s, 0)
		w.gossipUntil(topic, func(round byte) []byte { _, message := lie(s, round); return message },
			"the liar is dropped", func() bool { return w.metric(full, "colonnade_peers_dropped_total") == float64(i+1) })
	}
	if status := w.progress(full); status.Head != 0 || status.InvalidFrom != 0 {
		t.Errorf("the lies left their mark: %+v", status)
	}
}

// announce shows a node a header, as an offer of no chunks does.
func (w *world) announce(custodian *localnet.Node, block *chain.Block) error {
	_, err := w.stranger(custodian).Place(w.limited(), peerOf(custodian), block, nil)
	return err
}

func TestWhatIsNotUnderstoodOrNotYetDueIsNoFraud(t *testing.T) {
	simulate(t, func(w *world) {
		custodian, c, key := w.add("custodian", api.Custodian), w.Network.Chains[0], w.producerKey()
		future := firstBlock(c, key, 100, func(h *chain.Header) { h.Time += uint64(time.Hour.Milliseconds()) })
		err := w.announce(custodian, future)
		if _, reading := custodian.Block(w.Context(), mainChain, 1); err == nil || httpStatus(reading) != http.StatusServiceUnavailable {
			w.Fatalf("a header from the future: %v, %v", err, reading)
		}

		// Its commitment is made with twice the columns that its size gives.
		block := firstBlock(c, key, 4<<10, nil)
		block.Matrix = must(savid.NewMatrix(savid.ModeBytes, 2*block.Header.Shape().Columns, make([]byte, block.Header.Size)))
		block.Header.Commitment = must(block.Matrix.Commit(nil)).Commitment()
		block.Header = block.Header.Signed(key)
		s := w.stranger(custodian)
		later := block.Header.Bytes()
		later[0]++
		w.check(errors.Join(w.announce(custodian, block), s.headers.Publish(w.Context(), later)))
		w.reach(1, api.Unavailable, custodian)
		if status := w.progress(custodian); status.InvalidFrom != 0 || w.metric(custodian, "colonnade_peers_dropped_total") > 0 {
			w.Errorf("it ends at %+v, or dropped a peer", status)
		}
		w.check(unhealthy(custodian.Health(w.Context()), ""))
	})
}

func TestAHeaderThatBreaksTheRulesConvictsWithoutAFullNode(t *testing.T) {
	w := newWorld(t)
	custodian, light := w.add("custodian", api.Custodian), w.add("light", api.Light)
	block := firstBlock(w.Network.Chains[0], w.producerKey(), 100, func(h *chain.Header) { h.RootBefore[0] ^= 1 })
	if err := w.announce(custodian, block); err == nil {
		t.Error("the custodian would keep that block")
	}
	if w.reach(1, api.Invalid, custodian, light); w.fraudAt(light).Height != 1 {
		t.Errorf("the fraud is %+v", w.fraudAt(light))
	}
}

func TestAskingUnderAnotherSizeGetsNoHonestPeerDropped(t *testing.T) {
	w := newWorld(t)
	full, block := w.add("full", api.Full), w.forge(1, 4<<10, 0)[0]
	w.accomplice(always, full).add(block)
	w.reach(1, api.Accepted, full)
	twin := block.Header
	twin.Size *= 4
	_, err := w.stranger(full).Fetch(w.limited(), peerOf(full), das.Request{Header: twin, Indices: []int{1}, Commitments: true}, func(p das.Piece) {
		if len(p.Chunks)+len(p.Commitments) > 0 {
			t.Error("it sent data of a block with another size")
		}
	})
	w.check(err)
}

func TestAPeerOffersEveryChunkThatTheAskerLacks(t *testing.T) {
	const held = 15
	w := newWorld(t)
	custodian, block := w.add("custodian", api.Custodian), w.forge(1, 16<<10, 0)[0]
	s := w.stranger(custodian)
	must(s.Place(w.limited(), peerOf(custodian), block, allChunks(block)[:held]))
	for has := range held {
		var got []int
		must(s.Fetch(w.limited(), peerOf(custodian), das.Request{Header: block.Header, Any: 100, Indices: convert.Count(has)}, func(p das.Piece) {
			got = append(got, convert.Each(p.Chunks, func(c savid.Chunk) int { return c.Index })...)
		}))
		if want := convert.Count(held)[has:]; !slices.Equal(got, want) {
			t.Errorf("with %d chunks it got %v, want %v", has, got, want)
		}
	}
}
