package committeenet

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/colonnade-da/colonnade/internal/base/warnings"
	"github.com/colonnade-da/colonnade/internal/committee/chunkstore"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet/pb"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
	"github.com/colonnade-da/colonnade/store"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A tape is one end of a stream: it plays the other end's messages and records its own.
type tape struct{ incoming, sent [][]byte }

func (t *tape) Send(message proto.Message) error {
	t.sent = append(t.sent, must(proto.Marshal(message)))
	return nil
}

func (t *tape) Receive(message proto.Message, limit int) error {
	if len(t.incoming) == 0 {
		return io.EOF
	}
	next := t.incoming[0]
	if t.incoming = t.incoming[1:]; len(next) > limit || proto.Unmarshal(next, message) != nil {
		return p2p.ErrMalformed
	}
	return nil
}

// transcript reads lines such as "client 0a20...".
func transcript(name string) (client, member [][]byte) {
	for line := range strings.Lines(string(must(os.ReadFile("testdata/v1/" + name + ".txt")))) {
		switch from, message, _ := strings.Cut(strings.TrimSpace(line), " "); from {
		case "client":
			client = append(client, must(hex.DecodeString(message)))
		case "member":
			member = append(member, must(hex.DecodeString(message)))
		}
	}
	return client, member
}

// scene is what the transcripts are about: the last member of the committee with
// the secrets 1 to 4 and t = 1, a disperser with the secret 5, and a short text.
type scene struct {
	server               *Server
	committee            *committee.Committee
	disperser            committee.Address
	offer                committee.Offer
	commitments, entries []byte
}

func newScene(t testing.TB) *scene { return sceneOf(t, committee.SchemeECDSA) }

func sceneOf(t testing.TB, scheme committee.Scheme) *scene {
	var keys []*committee.Key
	var addresses []committee.Address
	for secret := range byte(5) {
		keys = append(keys, must(committee.NewKey(append(make([]byte, 31), secret+1))))
		addresses = append(addresses, keys[secret].Address())
	}
	s, log := &scene{committee: must(committee.New(1, addresses[:4])), disperser: addresses[4]}, slog.New(slog.DiscardHandler)
	if scheme == committee.SchemeBLS {
		s.committee = must(committee.NewBLS(1, []committee.BLSMember{keys[0].BLSMember(), keys[1].BLSMember(), keys[2].BLSMember(), keys[3].BLSMember()}))
	}
	home := must(store.Open(t.TempDir(), store.Owner{}, log))
	t.Cleanup(func() { _ = home.Close() })
	policy := committee.Policy{Dispersers: addresses[4:], MaxExpiry: 100 * 365 * 24 * time.Hour}
	// The quota keeps a fuzzed offer from taking much memory.
	s.server = &Server{scheme: scheme, handler: must(committee.NewMember(s.committee, keys[3], policy, must(chunkstore.Open(home, 1<<20, log)))), log: log, board: warnings.New(log)}
	matrix := must(savid.NewMatrix(savid.ModeBytes, 2, []byte("Colonnade keeps this text for version 1 of its wire protocol.")))
	commitments := must(matrix.Commit(nil))
	s.offer = committee.Offer{Commitment: commitments.Commitment(), Shape: matrix.Shape(), Index: 3, Expiry: 4102444800}
	s.commitments, s.entries = commitments.Bytes(), must(matrix.Chunks([]int{3}))[0].Entries
	return s
}

func (s *scene) askToStore(index int) func(stream) error {
	return func(to stream) error {
		offer := s.offer
		offer.Index = index
		return askToStore(to, offer, bytes.NewReader(slices.Concat(s.commitments, s.entries)), new(committee.Signature)[:])
	}
}

func (s *scene) askToFetch(part committee.Part, want []byte) func(stream) error {
	return func(to stream) error {
		return askToFetch(to, s.offer.Commitment, part, func(shape savid.Shape, content io.Reader) error {
			got := make([]byte, len(want))
			if _, err := io.ReadFull(content, got); err != nil || shape == s.offer.Shape && bytes.Equal(got, want) {
				return err
			}
			return fmt.Errorf("fetched %x of the shape %v", got, shape)
		})
	}
}

type conversation struct {
	name           string
	client, member func(stream) error
	want           error
}

func (s *scene) conversations() []conversation {
	serveStore := func(from stream) error { return s.server.store(context.Background(), from, s.disperser) }
	serveFetch := func(from stream) error { return s.server.fetch(from, committee.Address{}) }
	return []conversation{
		{"fetch-not-held", s.askToFetch(committee.PartEntries, nil), serveFetch, committee.ErrNotHeld},
		{"store-rejected", s.askToStore(2), serveStore, committee.ErrRejected},
		{"store", s.askToStore(3), serveStore, nil},
		{"fetch-commitments", s.askToFetch(committee.PartCommitments, s.commitments), serveFetch, nil},
		{"fetch-entries", s.askToFetch(committee.PartEntries, s.entries), serveFetch, nil},
	}
}

var waitFrame = []byte{0x10, 0x02}

func isWait(message []byte) bool { return bytes.Equal(message, waitFrame) }

func TestVersion1Messages(t *testing.T) {
	for _, c := range newScene(t).conversations() {
		fromClient, fromMember := transcript(c.name)
		client, member := &tape{incoming: fromMember}, &tape{incoming: fromClient}
		if err := c.client(client); !errors.Is(err, c.want) || !slices.EqualFunc(client.sent, fromClient, bytes.Equal) {
			t.Errorf("%s: the client sent %x, and got %v", c.name, client.sent, err)
		}
		if err := c.member(member); err != nil || !slices.EqualFunc(slices.DeleteFunc(member.sent, isWait), fromMember, bytes.Equal) {
			t.Errorf("%s: the member sent %x, and got %v", c.name, member.sent, err)
		}
	}
}

func TestBLSReceiptMessages(t *testing.T) {
	s := sceneOf(t, committee.SchemeBLS)
	fromClient, fromMember := transcript("store-bls")
	member := &tape{incoming: fromClient}
	if err := s.server.store(t.Context(), member, s.disperser); err != nil || !slices.EqualFunc(slices.DeleteFunc(member.sent, isWait), fromMember, bytes.Equal) {
		t.Errorf("the member sent %x, and got %v", member.sent, err)
	}
	var receipt committee.BLSSignature
	if err := askToStore(&tape{incoming: fromMember}, s.offer, new(bytes.Buffer), receipt[:]); err != nil || !bytes.HasSuffix(fromMember[1], receipt[:]) {
		t.Errorf("the client got %x, %v", receipt, err)
	}
	_, ofECDSA := transcript("store")
	if err := askToStore(&tape{incoming: ofECDSA}, s.offer, new(bytes.Buffer), receipt[:]); !errors.Is(err, p2p.ErrMalformed) {
		t.Errorf("for a receipt of the other scheme, the client got %v", err)
	}
}

func TestVersion1Status(t *testing.T) {
	_, fromMember := transcript("status")
	bubble.Run(t, func(t *testing.T) { // its clock starts at the transcript's time
		server, member := &Server{board: warnings.New(slog.New(slog.DiscardHandler))}, new(tape)
		server.board.Note("no_room", "its disk is full")
		if err := server.status(member); err != nil || !slices.EqualFunc(member.sent, fromMember, bytes.Equal) {
			t.Errorf("the member sent %x, and got %v", member.sent, err)
		}
		list, err := askForStatus(&tape{incoming: fromMember})
		if err != nil || len(list) != 1 || list[0].Code != "no_room" || list[0].Message != "its disk is full" || !list[0].Since.Equal(time.Now()) {
			t.Errorf("the client got %+v, %v", list, err)
		}
	})
}

// slowHandler takes 35 s, and then fails for a reason that is not the client's business.
type slowHandler struct{ Handler }

func (slowHandler) Store(context.Context, committee.Address, committee.Offer, io.Reader) (committee.Signature, error) {
	time.Sleep(35 * time.Second) // on synctest's clock
	return committee.Signature{}, errors.New("write /private/path: input/output error")
}

func TestSlowMemberSaysWaitAndKeepsItsSecrets(t *testing.T) {
	s := newScene(t)
	s.server.handler = slowHandler{s.server.handler}
	bubble.Run(t, func(t *testing.T) {
		fromClient, _ := transcript("store")
		member := &tape{incoming: fromClient}
		if err := s.server.store(t.Context(), member, s.disperser); err != nil || len(member.sent) != 4 || !isWait(member.sent[2]) {
			t.Fatalf("the member sent %x, and got %v", member.sent, err)
		}
		err := s.askToStore(3)(&tape{incoming: member.sent})
		if err == nil || errors.Unwrap(err) != nil || err.Error() != "it has a fault of its own, which its log names" {
			t.Errorf("the client got %v", err)
		}
	})
}

// crowdedHandler has no room for an upload within the hour.
type crowdedHandler struct {
	Handler
	released *bool
}

func (c crowdedHandler) Store(ctx context.Context, _ committee.Address, _ committee.Offer, _ io.Reader) (committee.Signature, error) {
	select {
	case <-ctx.Done():
		*c.released = true
	case <-time.After(time.Hour): // on synctest's clock
	}
	return committee.Signature{}, errors.New("no room")
}

// hungUp is a stream whose other end has had its say and left.
type hungUp struct{ *tape }

func (hungUp) Send(proto.Message) error { return io.ErrClosedPipe }

func TestAnOfferLeavesTheQueueWithItsDisperser(t *testing.T) {
	s, released := newScene(t), false
	s.server.handler = crowdedHandler{s.server.handler, &released}
	bubble.Run(t, func(t *testing.T) {
		fromClient, _ := transcript("store")
		if err := s.server.store(t.Context(), hungUp{&tape{incoming: fromClient}}, s.disperser); err == nil || !released {
			t.Errorf("the member got %v; it gave up the offer's place: %v", err, released)
		}
	})
}

func TestHostileAnswers(t *testing.T) {
	s := newScene(t)
	_, honest := transcript("fetch-entries")
	data := func(size int) []byte {
		return must(proto.Marshal(&pb.Frame{Kind: &pb.Frame_Data{Data: make([]byte, size)}}))
	}
	shout := must(proto.Marshal(&pb.Frame{Kind: &pb.Frame_Refusal{Refusal: &pb.Refusal{Message: "\x1b[2J\n" + strings.Repeat("x", 5000)}}}))
	fetch, put := s.askToFetch(committee.PartEntries, s.entries), s.askToStore(3)
	for _, test := range []struct {
		ask     func(stream) error
		answers [][]byte
		want    string
	}{
		{fetch, nil, "it hung up"},
		{fetch, honest[1:], "want a shape"},
		{fetch, [][]byte{honest[0], data(0)}, "1 to 65536 bytes"},
		{fetch, [][]byte{honest[0], data(frameData + 1)}, "1 to 65536 bytes"},
		{fetch, [][]byte{honest[0], data(1), data(31)}, "unexpected EOF"},
		{fetch, [][]byte{shout}, "?[2J?xxx"},
		{put, honest, "want the signal to proceed"},
		{put, [][]byte{{0x10, 0x01}, {0x1a, 0x01, 0x00}}, "want a receipt of 65 bytes"},
		{put, slices.Repeat([][]byte{waitFrame}, 2000), "too many signals"},
	} {
		if err := test.ask(&tape{incoming: test.answers}); err == nil || !strings.Contains(err.Error(), test.want) || len(err.Error()) > maxRefusalText {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}

func addTranscripts(f *testing.F, s *scene, side func(client, member [][]byte) [][]byte) {
	for number, c := range s.conversations() {
		messages := append(side(transcript(c.name)), nil)
		f.Add(uint8(number), messages[0], messages[1])
	}
}

// Whatever a client sends, the only receipt is the one for the chunk it really has.
func FuzzMember(f *testing.F) {
	s := newScene(f)
	addTranscripts(f, s, func(client, _ [][]byte) [][]byte { return client })
	f.Fuzz(func(t *testing.T, number uint8, first, second []byte) {
		member := &tape{incoming: [][]byte{first, second}}
		_ = s.conversations()[int(number)%len(s.conversations())].member(member)
		for _, message := range member.sent {
			var frame pb.Frame
			if err := proto.Unmarshal(message, &frame); err != nil || len(message) > maxFrameSize {
				t.Fatalf("the member sent %x", message)
			}
			if frame.GetReceipt() != nil && !bytes.Contains(second, s.entries) {
				t.Fatalf("a receipt for %x", second)
			}
		}
	})
}

// Whatever a member sends, the client's error is short and safe to print.
func FuzzClient(f *testing.F) {
	s := newScene(f)
	addTranscripts(f, s, func(_, member [][]byte) [][]byte { return member })
	f.Fuzz(func(t *testing.T, number uint8, first, second []byte) {
		err := s.conversations()[int(number)%len(s.conversations())].client(&tape{incoming: [][]byte{first, second}})
		if err != nil && (len(err.Error()) > 2*maxRefusalText || strings.ContainsAny(err.Error(), "\x00\x1b\r\n")) {
			t.Fatalf("the error is %q", err)
		}
	})
}
