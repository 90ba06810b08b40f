package protocol

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
)

var record = flag.Bool("record", false, "write the conversations that testdata lacks")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// oneBlock is a backend with one block, the same in every run.
type oneBlock struct {
	chain  *chain.Chain
	block  *chain.Block
	chunks []savid.Chunk
	proof  *fraudproof.Proof
}

var fixed = func() oneBlock {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32))
	entry := chain.Entry{Name: "main", Producer: ledger.AddressOf(key), Balances: []ledger.Balance{{Address: ledger.AddressOf(key), Amount: 7}}}
	c := must(chain.NewNetwork(chain.DefaultParameters("wire"), []chain.Entry{entry})).Chains[0]
	draft := must(c.NewDraft(nil, must(c.Opening())))
	must(draft.AddBlob("space", []byte("blob")))
	header, data := draft.Finish(time.UnixMilli(1_800_000_000_000))
	block := must(chain.Seal(header, data, key))
	twin := block.Header
	twin.Time++
	return oneBlock{c, block, must(block.Matrix.Chunks(convert.Count(header.Chunks()))), fraudproof.AgainstHeaders(block.Header, twin.Signed(key))}
}()

// A question about one of these heights chooses the backend's answer.
const (
	askBusy = 1000 + iota
	askArchive
	askLongProof
)

var fixedClock = time.UnixMilli(1_800_000_001_234)

func (b oneBlock) Status(upTo, _ uint64) Status {
	switch upTo {
	case askBusy:
		return Status{Anchor: 1, Busy: true}
	case askArchive:
		return Status{Tail: 9, Oldest: 5, Clock: fixedClock}
	case askLongProof:
		const version, againstRecord = 1, 4
		padded := slices.Concat([]byte{version, againstRecord}, b.block.Header.Bytes(), make([]byte, briefProof))
		return Status{Proof: must(fraudproof.Parse(padded))}
	}
	return Status{Head: &b.block.Header, Tail: 1, Anchor: 1, Executed: &b.block.Header, Proof: b.proof}
}

func (b oneBlock) Headers(uint64, uint64) []chain.Header { return []chain.Header{b.block.Header} }

func (b oneBlock) Shown(headers []chain.Header) error { return b.chain.Verify(headers[0]) }

func (b oneBlock) Chunks(_ context.Context, _ peer.ID, request das.Request, send func(das.Piece) error) error {
	if request.Any > 0 {
		return send(das.Piece{Chunks: b.chunks[1 : 1+request.Any]})
	}
	return send(das.Piece{Commitments: b.block.Commitments.Bytes(), Chunks: convert.Each(request.Indices, func(i int) savid.Chunk { return b.chunks[i] })})
}

func (b oneBlock) Ledger(context.Context, uint64) (ledger.Tree, error) { return b.chain.Opening() }

func (oneBlock) Consider(_ chain.Header, offered []int) (wanted, refused []int, err error) {
	if len(offered) < 2 {
		return nil, nil, Refusal("too few")
	}
	return offered[:1], offered[1:2], nil
}

func (b oneBlock) Keep(_ chain.Header, _ []byte, chunks []savid.Chunk) error {
	if chunks[0].Index > 0 {
		return errors.New("/secret/path is full")
	}
	return nil
}

func (oneBlock) Collect(_ context.Context, _ chain.Header, wanted []int, sources map[int]das.Peer) ([]int, error) {
	return slices.DeleteFunc(wanted, func(index int) bool { return sources[index%das.Groups] == goodSource }), nil
}

// These are the shortest peer ids: the identity hash of one byte.
const goodSource, badSource = das.Peer("\x00\x01g"), das.Peer("\x00\x01b")

// eavesdropped returns a client, and a peer that passes its streams on to a
// server and reports all that was said on each.
func eavesdropped(t *testing.T) (Client, das.Peer, <-chan string) {
	namespace, loopback := Namespace(fixed.chain.Network), multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")
	server := must(p2p.NewHost(p2p.Config{Namespace: namespace, Listen: []multiaddr.Multiaddr{loopback}}))
	Serve(server, Role{Custodian: true, Full: true}, map[chain.Hash]Backend{fixed.chain.ID: fixed})
	relay := must(libp2p.New(libp2p.ListenAddrs(loopback), libp2p.ProtocolVersion(namespace), libp2p.DisableMetrics(), libp2p.DisableRelay()))
	said := make(chan string, 1)
	for name := range limits {
		id := libp2pprotocol.ID(namespace + "/" + name)
		relay.SetStreamHandler(id, func(asker network.Stream) {
			answerer, asked := must(relay.NewStream(t.Context(), server.Info().ID, id)), make(chan struct{})
			var questions, answers bytes.Buffer
			go func() { _, _ = io.Copy(answerer, io.TeeReader(asker, &questions)); close(asked) }()
			_, _ = io.Copy(asker, io.TeeReader(answerer, &answers))
			_ = asker.CloseWrite()
			<-asked
			said <- fmt.Sprintf("protocol %s\nasker %x\nanswerer %x\n", id, questions.Bytes(), answers.Bytes())
		})
	}
	host := must(p2p.NewHost(p2p.Config{Namespace: namespace}))
	client := Client{Host: host, Overlay: must(p2p.Join(host, p2p.OverlayConfig{}))}
	t.Cleanup(func() { _ = errors.Join(client.Overlay.Close(), host.Close(), relay.Close(), server.Close()) })
	if err := errors.Join(relay.Connect(t.Context(), server.Info()), host.Connect(t.Context(), peer.AddrInfo{ID: relay.ID(), Addrs: relay.Addrs()})); err != nil {
		t.Fatal(err)
	}
	return client, das.Peer(relay.ID()), said
}

func TestVersion1ConversationsKeepTheirBytes(t *testing.T) {
	client, to, said := eavesdropped(t)
	ctx, header, id := t.Context(), fixed.block.Header, fixed.chain.ID
	fetch := func(request das.Request, want ...int) bool {
		var got []int
		request.Header = header
		_, err := client.Fetch(ctx, to, request, func(piece das.Piece) {
			got = append(got, convert.Each(piece.Chunks, func(chunk savid.Chunk) int { return chunk.Index })...)
		})
		return err == nil && slices.Equal(got, want)
	}
	refusal := func(chunks []savid.Chunk, want string) bool {
		_, err := client.Place(ctx, to, fixed.block, chunks)
		return err != nil && err.Error() == `the custodian refused: "`+want+`"`
	}
	refer := func(groups map[das.Peer][]int, held, refused []int) bool {
		gotHeld, gotRefused, err := client.Refer(ctx, to, header, groups)
		return err == nil && slices.Equal(gotHeld, held) && slices.Equal(gotRefused, refused)
	}
	for name, understood := range map[string]func() bool{
		"status": func() bool {
			s, err := client.Status(ctx, to, id, 1, 2)
			return err == nil && *s.Head == header && *s.Executed == header && s.Tail == 1 && s.Anchor == 1 && bytes.Equal(s.Proof.Bytes(), fixed.proof.Bytes())
		},
		"status-unknown-chain": func() bool { return must(client.Status(ctx, to, chain.Hash{1}, 0, 0)).Foreign },
		"shown":                func() bool { return client.Show(ctx, to, id, []chain.Header{header}) == nil },
		"headers":              func() bool { return slices.Equal(must(client.Headers(ctx, to, id, 1, 9)), []chain.Header{header}) },
		"chunks":               func() bool { return fetch(das.Request{Commitments: true, Indices: []int{0, 9}}, 0, 9) },
		"chunks-any":           func() bool { return fetch(das.Request{Any: 2, Indices: []int{0}}, 1, 2) },
		"custody":              func() bool { return slices.Equal(must(client.Place(ctx, to, fixed.block, fixed.chunks[:3])), []int{1}) },
		"custody-refused":      func() bool { return refusal(fixed.chunks[:1], "too few") },
		"custody-failed":       func() bool { return refusal(fixed.chunks[1:3], "it cannot store them") },
		"referral": func() bool {
			return refer(map[das.Peer][]int{goodSource: {0, 1}, badSource: {2}}, []int{0, 2}, []int{1})
		},
		"referral-missing": func() bool { return refer(map[das.Peer][]int{badSource: {0, 1}}, nil, []int{1}) },
		"referral-refused": func() bool { return refer(map[das.Peer][]int{goodSource: {3}}, nil, []int{3}) },
		"ledger-account":   func() bool { return must(client.Account(ctx, to, header, fixed.chain.Producer)).Balance == 7 },
		"ledger-page": func() bool {
			leaves, next, err := client.Page(ctx, to, header, ledger.Hash{})
			return err == nil && next == nil && must(ledger.Tree{}.With(leaves)).Root() == header.RootBefore
		},
		"status-busy": func() bool {
			return must(client.Status(ctx, to, id, askBusy, 0)) == Status{Anchor: 1, Busy: true}
		},
		"status-archive": func() bool {
			s, err := client.Status(ctx, to, id, askArchive, 0)
			return err == nil && s.Tail == 9 && s.Oldest == 5 && s.Clock.Equal(fixedClock)
		},
		"status-brief": func() bool {
			return must(client.BriefStatus(ctx, to, id, askLongProof, 0)) == Status{Convicted: header.Height}
		},
		"status-brief-short-proof": func() bool {
			s, err := client.BriefStatus(ctx, to, id, 1, 2)
			return err == nil && s.Convicted == 0 && bytes.Equal(s.Proof.Bytes(), fixed.proof.Bytes())
		},
		"statuses": func() bool {
			questions := []question{{&wire.StatusRequest{Chain: id[:], UpTo: 1, Convicted: 2}, make(chan reply, 1)}, {&wire.StatusRequest{}, make(chan reply, 1)}}
			return len(must(client.askTogether(ctx, to, questions))) == 0 && *(<-questions[0].reply).status.Head == header && (<-questions[1].reply).status.Foreign
		},
	} {
		if !understood() {
			t.Errorf("%s: the client got something else", name)
		}
		path, got := filepath.Join("testdata", "v1", name+".txt"), <-said
		want, err := os.ReadFile(path)
		if *record && errors.Is(err, os.ErrNotExist) {
			want, err = []byte(got), os.WriteFile(path, []byte(got), 0o644)
		}
		if err != nil || got != string(want) {
			t.Errorf("%s: %v\n%s", name, err, got)
		}
	}
}

func TestVersion1NamesAndKeys(t *testing.T) {
	id := chain.Hash{0xab}
	for got, want := range map[string]string{
		Producer(id):               "producer/1/ab00000000000000",
		HeaderTopic(id):            fmt.Sprintf("headers/1/ab%062d", 0),
		FraudTopic(id):             fmt.Sprintf("fraud/1/ab%062d", 0),
		string(HolderKey(id)):      "colonnade/holders/v1" + string(id[:]),
		string(das.Key(id, 64, 5)): "colonnade/group/v1" + string(id[:]) + "\x00\x00\x00\x00\x00\x00\x00\x02\x05",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
