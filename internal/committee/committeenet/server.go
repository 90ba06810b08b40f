package committeenet

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/warnings"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet/pb"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

const (
	streamTimeout = 3 * time.Hour // the largest chunk at 64 KiB/s
	// waitInterval is well within the time that a client gives one message.
	waitInterval = 10 * time.Second
)

// limits hold for each protocol apart, so readers cannot crowd out dispersers.
var limits = p2p.Limits{Timeout: streamTimeout, Streams: 512, StreamsPerPeer: 64, RequestsPerSecond: 1000, BytesPerSecond: 1 << 30}

// Handler is what a server asks. A [*committee.Member] is one.
type Handler interface {
	Authorize(caller committee.Address) error
	Store(ctx context.Context, caller committee.Address, offer committee.Offer, body io.Reader) (committee.Signature, error)
	StoreBLS(ctx context.Context, caller committee.Address, offer committee.Offer, body io.Reader) (committee.BLSSignature, error)
	Fetch(caller committee.Address, commitment savid.Commitment, part committee.Part) (savid.Shape, io.Reader, error)
}

// Server is a member's place on the network.
type Server struct {
	host    *p2p.Host
	scheme  committee.Scheme
	handler Handler
	log     *slog.Logger
	board   *warnings.Board
}

// Listen serves the committee's protocols until [Server.Close].
func Listen(c *committee.Committee, key *committee.Key, addresses []multiaddr.Multiaddr, handler Handler, log *slog.Logger) (*Server, error) {
	return listen(p2p.Config{Listen: addresses}, c, key, handler, log)
}

func listen(config p2p.Config, c *committee.Committee, key *committee.Key, handler Handler, log *slog.Logger) (*Server, error) {
	config.Namespace, config.Key, config.Log = namespace(c), identity(key), log
	host, err := p2p.NewHost(config)
	if err != nil {
		return nil, err
	}
	server := &Server{host, c.Scheme(), handler, log, warnings.New(log)}
	host.Handle(storeProtocol, limits, func(ctx context.Context, s *p2p.Stream) error {
		return server.store(ctx, s, AddressOf(s.Peer()))
	})
	host.Handle(fetchProtocol, limits, func(_ context.Context, s *p2p.Stream) error {
		return server.fetch(s, AddressOf(s.Peer()))
	})
	host.Handle(statusProtocol, statusLimits, func(_ context.Context, s *p2p.Stream) error { return server.status(s) })
	return server, nil
}

// Info returns the server's identity and where it listens.
func (s *Server) Info() peer.AddrInfo { return s.host.Info() }

// Close returns when no call to the handler is running.
func (s *Server) Close() error { return s.host.Close() }

func (s *Server) store(ctx context.Context, inner stream, caller committee.Address) error {
	// Before the offer is read, or a silent stranger could hold a stream.
	if err := s.handler.Authorize(caller); err != nil {
		s.board.Note("unknown_disperser", "it has refused chunks from an address that is not among the dispersers in member.json", "address", caller)
		return inner.Send(encodeRefusal(err))
	}
	var wire pb.Offer
	if err := inner.Receive(&wire, maxOpenerSize); err != nil {
		return err
	}
	if len(wire.GetCommitment()) != len(savid.Commitment{}) {
		return malformed("want a commitment of 32 bytes")
	}
	offer := committee.Offer{
		Commitment: savid.Commitment(wire.GetCommitment()), Shape: decodeShape(wire.GetShape()),
		Index: int(min(wire.GetIndex(), math.MaxInt32)), Expiry: wire.GetExpiry(),
	}
	body := &invitedBody{bodyReader: bodyReader{stream: inner}}
	ctx, stop := body.keepWaiting(ctx)
	receipt, err := s.obtainReceipt(ctx, caller, offer, body)
	abandoned := ctx.Err() != nil
	stop()
	if err == nil {
		s.log.Info("stored a chunk", "commitment", offer.Commitment, "disperser", caller,
			"bytes", offer.Shape.ChunkSize(), "until", time.Unix(offer.Expiry, 0).UTC())
		return inner.Send(&pb.Frame{Kind: &pb.Frame_Receipt{Receipt: receipt}})
	}
	s.log.Info("gave no receipt", "commitment", offer.Commitment, "disperser", caller, "reason", err)
	s.noteNoReceipt(err, body.broken || abandoned)
	if body.broken {
		return err
	}
	return inner.Send(encodeRefusal(err))
}

func (s *Server) obtainReceipt(ctx context.Context, caller committee.Address, offer committee.Offer, body io.Reader) ([]byte, error) {
	if s.scheme == committee.SchemeBLS {
		receipt, err := s.handler.StoreBLS(ctx, caller, offer, body)
		return receipt[:], err
	}
	receipt, err := s.handler.Store(ctx, caller, offer, body)
	return receipt[:], err
}

// invitedBody tells the client to proceed when it is first read.
type invitedBody struct {
	bodyReader
	sending         sync.Mutex
	invited, broken bool
}

func (b *invitedBody) Read(p []byte) (n int, err error) {
	if !b.invited {
		b.invited, err = true, b.signal(pb.Signal_SIGNAL_PROCEED)
	}
	if err == nil {
		n, err = b.bodyReader.Read(p)
	}
	b.broken = err != nil
	return n, err
}

func (b *invitedBody) signal(signal pb.Signal) error {
	b.sending.Lock()
	defer b.sending.Unlock()
	return b.stream.Send(&pb.Frame{Kind: &pb.Frame_Signal{Signal: signal}})
}

// keepWaiting keeps the client from taking a slow link, check or disk for a dead
// member. The context that it returns ends if the client is gone.
func (b *invitedBody) keepWaiting(ctx context.Context) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var signaller sync.WaitGroup
	signaller.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(waitInterval):
				if b.signal(pb.Signal_SIGNAL_WAIT) != nil {
					cancel()
				}
			}
		}
	})
	return ctx, func() {
		cancel()
		signaller.Wait()
	}
}

func (s *Server) fetch(inner stream, caller committee.Address) error {
	var request pb.Request
	if err := inner.Receive(&request, maxOpenerSize); err != nil {
		return err
	}
	if len(request.GetCommitment()) != len(savid.Commitment{}) {
		return malformed("want a commitment of 32 bytes")
	}
	commitment, part := savid.Commitment(request.GetCommitment()), committee.Part(request.GetPart())
	if part != committee.PartCommitments && part != committee.PartEntries {
		return inner.Send(encodeRefusal(committee.ErrRejected))
	}
	shape, content, err := s.handler.Fetch(caller, commitment, part)
	if err == nil {
		sendErr := inner.Send(&pb.Frame{Kind: &pb.Frame_Shape{Shape: encodeShape(shape)}})
		if sendErr == nil {
			err, sendErr = sendBody(inner, content)
		}
		if err == nil {
			return sendErr
		}
	}
	if errors.Is(err, committee.ErrDenied) {
		s.board.Note("unknown_reader", "it has refused a chunk to an address that is not among the readers in member.json", "address", caller)
	} else if !errors.Is(err, committee.ErrNotHeld) {
		s.board.Note("cannot_serve", "it has failed to read a chunk, and its log says why", "commitment", commitment, "reason", err)
	}
	return inner.Send(encodeRefusal(err))
}
