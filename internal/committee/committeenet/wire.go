// Package committeenet carries a committee's protocol over libp2p. A client
// starts at [Dial] and a member at [Listen].
//
// A party's secp256k1 key is also its libp2p identity, so the handshake proves
// its address and no request needs a signature. docs/committee.md specifies the
// messages.
package committeenet

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"unicode"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/colonnade-da/colonnade/internal/committee/committeenet/pb"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

const (
	storeProtocol  = "store/1"
	fetchProtocol  = "fetch/1"
	statusProtocol = "status/1"

	frameData     = 64 << 10
	maxFrameSize  = frameData + 1024
	maxOpenerSize = 1024
	// maxRefusalText bounds what a member can put on a client's terminal.
	maxRefusalText = 200
)

func namespace(c *committee.Committee) string {
	id := c.ID()
	return fmt.Sprintf("/colonnade/committee/%x", id[:8])
}

func identity(key *committee.Key) crypto.PrivKey {
	private, _ := crypto.UnmarshalSecp256k1PrivateKey(key.Secret()) // fails only for a wrong length
	return private
}

// PeerID returns the libp2p identity of a key.
func PeerID(key *committee.Key) peer.ID {
	id, _ := peer.IDFromPrivateKey(identity(key)) // a secp256k1 key always encodes
	return id
}

// AddressOf returns a peer's address: zero, unless its identity is a secp256k1 key.
func AddressOf(id peer.ID) committee.Address {
	public, err := id.ExtractPublicKey()
	if err != nil || public.Type() != crypto.Secp256k1 {
		return committee.Address{}
	}
	raw, _ := public.Raw()
	address, _ := committee.AddressOf(raw) // libp2p has parsed the same bytes
	return address
}

// CheckPeer reports why a peer is not the party with this address, if so. A
// committee's id covers only the addresses, so this check is what binds the peers.
func CheckPeer(id peer.ID, address committee.Address) error {
	switch owner := AddressOf(id); owner {
	case committee.Address{}:
		return fmt.Errorf("its peer id holds no secp256k1 key, so it is not that of the address %s", address)
	case address:
		return nil
	default:
		return fmt.Errorf("its peer id is that of %s, and not of the member's address %s", owner, address)
	}
}

// stream is what the exchanges need of a [*p2p.Stream].
type stream interface {
	Send(proto.Message) error
	Receive(message proto.Message, limit int) error
}

func malformed(what string) error { return fmt.Errorf("%w: %s", p2p.ErrMalformed, what) }

func encodeShape(shape savid.Shape) *pb.Shape {
	return &pb.Shape{Mode: uint32(shape.Mode), Columns: uint32(shape.Columns), Size: uint64(shape.Size)}
}

// decodeShape turns a number that does not fit into one that is invalid.
func decodeShape(shape *pb.Shape) savid.Shape {
	return savid.Shape{
		Mode:    savid.Mode(min(shape.GetMode(), math.MaxUint8)),
		Columns: int(min(shape.GetColumns(), math.MaxInt32)),
		Size:    int64(min(shape.GetSize(), math.MaxInt64)),
	}
}

var refusalCodes = map[pb.Refusal_Code]error{
	pb.Refusal_CODE_DENIED:   committee.ErrDenied,
	pb.Refusal_CODE_REJECTED: committee.ErrRejected,
	pb.Refusal_CODE_NO_ROOM:  committee.ErrNoRoom,
	pb.Refusal_CODE_NOT_HELD: committee.ErrNotHeld,
}

// encodeRefusal sends an error's text only if it is a refusal. Other errors may name
// the member's paths.
func encodeRefusal(err error) *pb.Frame {
	refusal := &pb.Refusal{Message: "it has a fault of its own, which its log names"}
	for code, kind := range refusalCodes {
		if errors.Is(err, kind) {
			refusal = &pb.Refusal{Code: code, Message: printable(err.Error())}
		}
	}
	return &pb.Frame{Kind: &pb.Frame_Refusal{Refusal: refusal}}
}

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, text[:min(len(text), maxRefusalText)])
}

// refusedError is a member's refusal, in its own words.
type refusedError struct{ *pb.Refusal }

func (e refusedError) Error() string { return cmp.Or(printable(e.GetMessage()), e.GetCode().String()) }
func (e refusedError) Unwrap() error { return refusalCodes[e.GetCode()] }

// receive returns the next frame, and a refusal as an error.
func receive(s stream) (*pb.Frame, error) {
	frame := new(pb.Frame)
	if err := s.Receive(frame, maxFrameSize); errors.Is(err, io.EOF) {
		return nil, errors.New("it hung up")
	} else if err != nil {
		return nil, err
	}
	if refusal := frame.GetRefusal(); refusal != nil {
		return nil, refusedError{refusal}
	}
	return frame, nil
}

// sendBody tells a failure to read the body from a failure to send it.
func sendBody(s stream, body io.Reader) (readErr, sendErr error) {
	buffer := make([]byte, frameData)
	for {
		n, err := io.ReadFull(body, buffer)
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err, nil
		}
		if n > 0 {
			sendErr = s.Send(&pb.Frame{Kind: &pb.Frame_Data{Data: buffer[:n]}})
		}
		if n < frameData || sendErr != nil {
			return nil, sendErr
		}
	}
}

// bodyReader reads data frames. Its user knows from the shape when to stop.
type bodyReader struct {
	stream stream
	unread []byte
	ended  bool // by a short frame; otherwise a peer could send a byte at a time
}

func (r *bodyReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		if r.ended {
			return 0, io.EOF
		}
		frame, err := receive(r.stream)
		if err != nil {
			return 0, err
		}
		if r.unread = frame.GetData(); len(r.unread) == 0 || len(r.unread) > frameData {
			r.unread = nil
			return 0, malformed("want a frame with 1 to 65536 bytes of data")
		}
		r.ended = len(r.unread) < frameData
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
