package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-msgio"
	"google.golang.org/protobuf/proto"
)

// MaxMessageSize bounds one message. Larger payloads go as several.
const MaxMessageSize = 2 << 20

// A stream fails if nothing moves for messageTimeout, or if a message moves more
// slowly than slowestRate. So a peer cannot hold a stream for its whole timeout by
// sending a trickle. That rate is what each of 8 streams gets of 256 kbit/s.
const (
	messageTimeout = 30 * time.Second
	slowestRate    = 4 << 10
	// writeStep and the multiplexer's header fill one TLS record. Small writes are
	// needed because the multiplexer closes a connection if one frame takes longer
	// than [writeTimeout]. A large frame could, on a slow link that connections share.
	writeStep = 16<<10 - 12
	// largestFrame is the most that a peer's multiplexer puts into one frame. The
	// reader may see none of a frame until all of it has arrived.
	largestFrame = 64 << 10
	// buffered is how much of what a stream has written may still be waiting for a
	// slow link: the multiplexer's first window.
	buffered = 256 << 10
)

// ErrMalformed says that a peer sent what no honest one would.
var ErrMalformed = errors.New("malformed message")

// Limits bound the serving of one protocol. All must be positive.
type Limits struct {
	Timeout           time.Duration // for a whole stream
	Streams           int           // worked on at once, for all peers together
	StreamsPerPeer    int
	RequestsPerSecond int // per peer; further streams are reset
	BytesPerSecond    int // per peer, both ways together; further bytes wait
}

// Stream is one exchange of length-prefixed protobuf messages with a peer. One
// goroutine uses it at a time.
type Stream struct {
	inner network.Stream
	// pace is called for each message, before sending it or after receiving it.
	pace     func(bytes int) error
	received int64
	// unanswered counts the bytes sent since the last were received.
	unanswered atomic.Int64
}

// Peer returns the other end, whose identity the transport has checked.
func (s *Stream) Peer() peer.ID { return s.inner.Conn().RemotePeer() }

// Received returns how many bytes have arrived, whole messages or not.
func (s *Stream) Received() int64 { return s.received }

// streamReader counts the bytes that it reads, and extends the read deadline for
// each of them.
type streamReader struct {
	*Stream
	due time.Time
}

func (r *streamReader) Read(p []byte) (int, error) {
	if err := r.inner.SetReadDeadline(r.due); err != nil {
		return 0, err
	}
	n, err := r.inner.Read(p)
	r.received += int64(n)
	r.due = r.due.Add(slowestTime(n))
	return n, err
}

// streamWriter gives each write of a message its own deadline. A write may have to
// wait until the peer has read half of its window, since only then does the peer
// make room for more.
type streamWriter struct{ *Stream }

func (w streamWriter) Write(p []byte) (written int, err error) {
	for step := range slices.Chunk(p, writeStep) {
		if err := w.inner.SetWriteDeadline(time.Now().Add(messageTimeout + slowestTime(buffered/2))); err != nil {
			return written, err
		}
		n, err := w.inner.Write(step)
		w.unanswered.Add(int64(n))
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func slowestTime(bytes int) time.Duration { return time.Duration(bytes) * time.Second / slowestRate }

// Send writes one message.
func (s *Stream) Send(message proto.Message) error {
	data, err := proto.Marshal(message)
	if err != nil {
		return err
	}
	if len(data) > MaxMessageSize {
		return fmt.Errorf("a message of %d bytes is over the limit of %d", len(data), MaxMessageSize)
	}
	if err := s.pace(len(data)); err != nil {
		return err
	}
	return msgio.NewVarintWriter(streamWriter{s}).WriteMsg(data)
}

// Receive reads one message of at most limit bytes. It returns [io.EOF] when
// the peer has finished, and [ErrMalformed] for a longer or unreadable message.
func (s *Stream) Receive(message proto.Message, limit int) error {
	limit = min(limit, MaxMessageSize)
	unseen := min(limit, largestFrame) + int(min(s.unanswered.Swap(0), buffered))
	reader := msgio.NewVarintReaderSize(&streamReader{s, time.Now().Add(messageTimeout + slowestTime(unseen))}, limit)
	data, err := reader.ReadMsg()
	if errors.Is(err, msgio.ErrMsgTooLarge) {
		return fmt.Errorf("%w: longer than %d bytes", ErrMalformed, limit)
	} else if err != nil {
		return err
	}
	defer reader.ReleaseMsg(data)
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, message); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return s.pace(len(data))
}

// run does the exchange, and resets the stream if it fails or ctx ends first.
func (s *Stream) run(ctx context.Context, exchange func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = s.inner.Reset() })
	defer stop()
	if err := exchange(); err != nil {
		_ = s.inner.Reset()
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return err
	}
	_ = s.inner.SetDeadline(time.Now().Add(time.Second)) // closing may wait for the peer
	_ = s.inner.Close()
	return nil
}

// Call opens a stream of the named protocol, such as "chunks/1", and runs
// exchange on it. The peer must be connected, or its addresses known.
func (h *Host) Call(ctx context.Context, id peer.ID, name string, exchange func(*Stream) error) error {
	if !h.connected(id) {
		if err := h.Connect(ctx, peer.AddrInfo{ID: id}); err != nil {
			return err
		}
	}
	inner, err := h.inner.NewStream(ctx, id, h.protocolID(name))
	if err != nil {
		return err
	}
	s := &Stream{inner: inner, pace: func(int) error { return nil }}
	return s.run(ctx, func() error { return exchange(s) })
}

// Handle serves the named protocol. A handler's error resets its stream, and
// one that wraps [ErrMalformed] also drops the peer. A stream waits for its turn
// at its first message, so that idle ones keep nobody out.
func (h *Host) Handle(name string, limits Limits, handler func(context.Context, *Stream) error) {
	allowances, slots := newAllowances(limits), newSlots(limits)
	h.inner.SetStreamHandler(h.protocolID(name), func(inner network.Stream) {
		ctx, cancel := context.WithTimeout(context.Background(), limits.Timeout)
		defer cancel()
		allowed := allowances.of(inner.Conn().RemotePeer())
		open := allowed.streams.Add(1)
		defer allowed.streams.Add(-1)
		var release func()
		s := &Stream{inner: inner, pace: func(bytes int) (err error) {
			if release == nil {
				if release, err = slots.take(ctx, inner.Conn().RemoteMultiaddr()); err != nil {
					h.refused.requests.Add(1)
				}
			}
			return cmp.Or(err, allowed.bytes.WaitN(ctx, bytes))
		}}
		if int(open) > limits.StreamsPerPeer || !allowed.requests.Allow() || !h.enter(s, cancel) {
			h.refused.requests.Add(1)
			_ = inner.ResetWithError(network.StreamRateLimited)
			return
		}
		defer h.leave(s)
		err := s.run(ctx, func() error { return handler(ctx, s) })
		if release != nil {
			release()
		}
		if errors.Is(err, ErrMalformed) {
			h.Drop(s.Peer(), err)
		}
	})
}

// enter registers a handler so that Close can end it and wait for it.
func (h *Host) enter(s *Stream, cancel context.CancelFunc) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.closed {
		h.running[s] = cancel
		h.handlers.Add(1)
	}
	return !h.closed
}

func (h *Host) leave(s *Stream) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.running, s)
	h.handlers.Done()
}
