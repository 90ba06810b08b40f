package committeenet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"syscall"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet/pb"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// Transport is a [committee.BLSTransport], and serves either scheme. It listens nowhere.
type Transport struct {
	host  *p2p.Host
	peers []peer.AddrInfo
	links flow.Links
}

// Dial returns a transport to the members at the given places, which are in the
// committee's order. It connects on first need. Without a key it is anonymous.
// It refuses a peer id that is not the member's, so no chunk goes to a stranger.
func Dial(c *committee.Committee, peers []peer.AddrInfo, key *committee.Key) (*Transport, error) {
	return dial(p2p.Config{}, c, peers, key)
}

func dial(config p2p.Config, c *committee.Committee, peers []peer.AddrInfo, key *committee.Key) (*Transport, error) {
	if len(peers) != c.Size() {
		return nil, fmt.Errorf("there are %d places for %d members", len(peers), c.Size())
	}
	for m, address := range c.Members() {
		if err := CheckPeer(peers[m].ID, address); err != nil {
			return nil, fmt.Errorf("member %d: %w", m, err)
		}
	}
	config.Namespace, config.MaxPeers = namespace(c), 2*committee.MaxMembers
	if key != nil {
		config.Key = identity(key)
	}
	host, err := p2p.NewHost(config)
	if err != nil {
		return nil, err
	}
	return &Transport{host, peers, flow.ForStreams()}, nil
}

// Close ends all connections.
func (t *Transport) Close() error { return t.host.Close() }

// Links lets all of a client's calls share the machine's link.
func (t *Transport) Links() flow.Links { return t.links }

// Counters returns the bytes sent and received on all streams.
func (t *Transport) Counters() p2p.Counters { return t.host.Counters() }

func (t *Transport) call(ctx context.Context, member int, protocol string, exchange func(*p2p.Stream) error) error {
	err := t.host.Connect(ctx, t.peers[member])
	// Without the member's address in it, one cause reads the same for all members.
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return fmt.Errorf("it is unreachable: %w", errno)
	}
	if errors.Is(err, p2p.ErrOtherNetwork) {
		return fmt.Errorf("%w: it serves another committee, so its committee file differs from this one", committee.ErrRejected)
	}
	if err != nil {
		return err
	}
	return t.host.Call(ctx, t.peers[member].ID, protocol, exchange)
}

// Store implements [committee.Transport].
func (t *Transport) Store(ctx context.Context, member int, offer committee.Offer, body io.Reader) (receipt committee.Signature, err error) {
	err = t.call(ctx, member, storeProtocol, func(s *p2p.Stream) error { return askToStore(s, offer, body, receipt[:]) })
	return receipt, err
}

// StoreBLS implements [committee.BLSTransport].
func (t *Transport) StoreBLS(ctx context.Context, member int, offer committee.Offer, body io.Reader) (receipt committee.BLSSignature, err error) {
	err = t.call(ctx, member, storeProtocol, func(s *p2p.Stream) error { return askToStore(s, offer, body, receipt[:]) })
	return receipt, err
}

// askToStore fills in the receipt, whose length is that of the committee's scheme.
func askToStore(s stream, offer committee.Offer, body io.Reader, receipt []byte) error {
	// A stranger is refused before its offer is read, so sending may fail, and the answer says why.
	sendErr := s.Send(&pb.Offer{Commitment: offer.Commitment[:], Shape: encodeShape(offer.Shape), Index: uint32(offer.Index), Expiry: offer.Expiry})
	frame, err := await(s)
	if err := cmp.Or(err, sendErr); err != nil {
		return err
	}
	if frame.GetSignal() != pb.Signal_SIGNAL_PROCEED {
		return malformed("want the signal to proceed")
	}
	if err := cmp.Or(sendBody(s, body)); err != nil {
		return err
	}
	if frame, err = await(s); err != nil {
		return err
	}
	if len(frame.GetReceipt()) != len(receipt) {
		return malformed(fmt.Sprintf("want a receipt of %d bytes", len(receipt)))
	}
	copy(receipt, frame.GetReceipt())
	return nil
}

// await returns the next frame that is not the signal to wait.
func await(s stream) (*pb.Frame, error) {
	for range streamTimeout/waitInterval + 1 {
		if frame, err := receive(s); frame.GetSignal() != pb.Signal_SIGNAL_WAIT {
			return frame, err
		}
	}
	return nil, malformed("too many signals to wait")
}

// Fetch implements [committee.Transport].
func (t *Transport) Fetch(ctx context.Context, member int, commitment savid.Commitment, part committee.Part, read func(savid.Shape, io.Reader) error) error {
	return t.call(ctx, member, fetchProtocol, func(s *p2p.Stream) error { return askToFetch(s, commitment, part, read) })
}

func askToFetch(s stream, commitment savid.Commitment, part committee.Part, read func(savid.Shape, io.Reader) error) error {
	if err := s.Send(&pb.Request{Commitment: commitment[:], Part: pb.Request_Part(part)}); err != nil {
		return err
	}
	frame, err := receive(s)
	if err != nil {
		return err
	}
	if frame.GetShape() == nil {
		return malformed("want a shape")
	}
	return read(decodeShape(frame.GetShape()), &bodyReader{stream: s})
}

// Probe asks every member for a chunk that nobody has, and returns those whose
// answer was not that they lack it. It stops waiting once enough have answered.
func (t *Transport) Probe(ctx context.Context, enough int) committee.Failures {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	failures, answered := committee.Failures{}, 0
	var mu sync.Mutex
	var probes sync.WaitGroup
	for member := range t.peers {
		probes.Go(func() {
			err := t.Fetch(ctx, member, savid.Commitment{}, committee.PartCommitments, func(savid.Shape, io.Reader) error {
				return malformed("it claims to hold the zero commitment")
			})
			mu.Lock()
			defer mu.Unlock()
			switch {
			case errors.Is(err, committee.ErrNotHeld):
				if answered++; answered == enough {
					cancel()
				}
			case ctx.Err() != nil:
				failures[member] = errors.New("no answer in time")
			default:
				failures[member] = err
			}
		})
	}
	probes.Wait()
	return failures
}
