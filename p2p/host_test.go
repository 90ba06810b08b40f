package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/colonnade-da/colonnade/internal/base/libp2plog"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

const namespace = "/test"

var roomy = Limits{Timeout: time.Minute, Streams: 16, StreamsPerPeer: 16, RequestsPerSecond: 1000, BytesPerSecond: 1 << 30}

func TestMain(m *testing.M) {
	libp2plog.Silence()
	goleak.VerifyTestMain(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newHost(t *testing.T, config Config) *Host {
	if config.Namespace == "" {
		config.Namespace = namespace
	}
	if config.Listen == nil {
		config.Listen = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	}
	h := must(NewHost(config))
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func until(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(2 * time.Minute); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func echo(_ context.Context, s *Stream) error {
	var message wrapperspb.StringValue
	if err := s.Receive(&message, 100); err != nil {
		return err
	}
	return s.Send(&message)
}

func ask(ctx context.Context, from, to *Host, text string) error {
	if err := from.Connect(ctx, to.Info()); err != nil {
		return err
	}
	return from.Call(ctx, to.Info().ID, "echo/1", func(s *Stream) error {
		var answer wrapperspb.StringValue
		if err := errors.Join(s.Send(wrapperspb.String(text)), s.Receive(&answer, 1000)); err != nil {
			return err
		}
		if answer.Value != text || s.Received() != int64(len(text)+3) {
			return errors.New("another answer, or its bytes were miscounted")
		}
		return nil
	})
}

func TestHostsTalkOverTCPAndQUIC(t *testing.T) {
	for _, address := range []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"} {
		listen := Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast(address)}}
		server, client := newHost(t, listen), newHost(t, listen)
		server.Handle("echo/1", roomy, echo)
		if err := ask(t.Context(), client, server, "hello"); err != nil {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestConnectingSaysWhatIsWrong(t *testing.T) {
	h, foreign, gone := newHost(t, Config{}), newHost(t, Config{Namespace: "/other"}), newHost(t, Config{})
	if err := h.Connect(t.Context(), foreign.Info()); !errors.Is(err, ErrOtherNetwork) {
		t.Errorf("another network: %v", err)
	}
	info := gone.Info()
	if err := errors.Join(gone.Close(), h.Connect(t.Context(), info)); err == nil || !strings.Contains(err.Error(), "unreachable") {
		t.Errorf("a peer that is gone: %v", err)
	}
	if _, err := NewHost(Config{Listen: h.Info().Addrs}); err == nil || !strings.Contains(err.Error(), "address already in use") {
		t.Errorf("a busy port: %v", err)
	}
}

func TestAnOversizedMessageDropsItsSenderOnly(t *testing.T) {
	server, rude, polite := newHost(t, Config{}), newHost(t, Config{}), newHost(t, Config{})
	server.Handle("echo/1", roomy, echo)
	if ask(t.Context(), rude, server, strings.Repeat("x", 101)) == nil {
		t.Fatal("it was answered")
	}
	until(t, "the sender is dropped", func() bool { return server.Counters().PeersDropped == 1 && len(server.Peers()) == 0 })
	if again, other := ask(t.Context(), rude, server, "hello"), ask(t.Context(), polite, server, "hello"); again == nil || other != nil {
		t.Errorf("the dropped peer got %v, and another %v", again, other)
	}
}

func TestAPeerGetsOnlyItsShareOfStreams(t *testing.T) {
	server, greedy, modest := newHost(t, Config{}), newHost(t, Config{}), newHost(t, Config{})
	limits, entered := roomy, make(chan struct{}, 8)
	limits.StreamsPerPeer = 1
	server.Handle("echo/1", limits, func(ctx context.Context, s *Stream) error { entered <- struct{}{}; return echo(ctx, s) })
	ctx, cancel := context.WithCancel(t.Context())
	holding := make(chan error)
	go func() {
		holding <- errors.Join(greedy.Connect(ctx, server.Info()), greedy.Call(ctx, server.Info().ID, "echo/1", func(s *Stream) error {
			return s.Receive(new(wrapperspb.StringValue), 100)
		}))
	}()
	<-entered
	if second, other := ask(t.Context(), greedy, server, "hello"), ask(t.Context(), modest, server, "hello"); second == nil || other != nil {
		t.Errorf("a second stream got %v, and another peer's %v", second, other)
	}
	if cancel(); !errors.Is(<-holding, context.Canceled) || server.Counters().PeersDropped > 0 {
		t.Error("cancelling did not end the call, or eagerness was taken for a lie")
	}
	until(t, "the share is free again", func() bool { return ask(t.Context(), greedy, server, "hello") == nil })
}

func TestIdleStreamsKeepNobodyOut(t *testing.T) {
	server, idle := newHost(t, Config{}), newHost(t, Config{})
	limits, entered := roomy, make(chan struct{}, 2*roomy.Streams)
	limits.Timeout = time.Hour
	server.Handle("echo/1", limits, func(ctx context.Context, s *Stream) error { entered <- struct{}{}; return echo(ctx, s) })
	ctx, cancel := context.WithCancel(t.Context())
	var calls sync.WaitGroup
	var ended atomic.Int64
	for range limits.Streams {
		calls.Go(func() {
			_ = idle.Connect(ctx, server.Info())
			_ = idle.Call(ctx, server.Info().ID, "echo/1", func(s *Stream) error { return s.Receive(new(wrapperspb.StringValue), 100) })
			ended.Add(1)
		})
		<-entered
	}
	if err := ask(t.Context(), newHost(t, Config{}), server, "hello"); err != nil || ended.Load() > 0 {
		t.Errorf("got %v, after %d idle streams had ended", err, ended.Load())
	}
	cancel()
	calls.Wait()
}

func TestOneAddressGetsAQuarterOfTheSlots(t *testing.T) {
	for crowd, other := range map[string]string{"/ip4/192.0.2.1/tcp/%d": "/ip4/192.0.2.2/tcp/1", "/ip6/2001:db8::%d/tcp/1": "/ip6/2001:db8:1::1/tcp/1"} {
		bubble.Run(t, func(t *testing.T) {
			slots, taken := newSlots(Limits{Streams: 16, StreamsPerPeer: 2}), 0
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			for ; ctx.Err() == nil; taken++ {
				_, _ = slots.take(ctx, multiaddr.StringCast(fmt.Sprintf(crowd, taken+1)))
			}
			if _, err := slots.take(t.Context(), multiaddr.StringCast(other)); err != nil || taken-1 != 4 {
				t.Errorf("%s took %d, and another got %v", crowd, taken-1, err)
			}
		})
	}
}

func TestAPeerGetsOnlyItsRateOfRequestsAndBytes(t *testing.T) {
	server, client := newHost(t, Config{}), newHost(t, Config{})
	limits := roomy
	limits.RequestsPerSecond, limits.BytesPerSecond = 1, 1
	server.Handle("echo/1", limits, echo)
	until(t, "a request is refused", func() bool { return ask(t.Context(), client, server, "hello") != nil })

	server.Handle("flood/1", limits, func(_ context.Context, s *Stream) error {
		return errors.Join(s.Send(wrapperspb.Bytes(make([]byte, MaxMessageSize*3/4))), s.Send(wrapperspb.Bytes(make([]byte, MaxMessageSize*3/4))))
	})
	err := client.Call(t.Context(), server.Info().ID, "flood/1", func(s *Stream) error {
		return errors.Join(s.Receive(new(wrapperspb.BytesValue), MaxMessageSize), s.Receive(new(wrapperspb.BytesValue), MaxMessageSize))
	})
	if err == nil {
		t.Error("it got more than its allowance of bytes")
	}
}

func TestASilentStreamIsResetAtItsTimeout(t *testing.T) {
	server, client := newHost(t, Config{}), newHost(t, Config{})
	limits := roomy
	limits.Timeout = 50 * time.Millisecond
	server.Handle("echo/1", limits, echo)
	err := errors.Join(client.Connect(t.Context(), server.Info()), client.Call(t.Context(), server.Info().ID, "echo/1", func(s *Stream) error {
		return s.Receive(new(wrapperspb.StringValue), 100)
	}))
	if err == nil || errors.Is(err, io.EOF) || !strings.Contains(err.Error(), "reset") || server.Counters().PeersDropped > 0 {
		t.Errorf("got %v, or a timeout was taken for a lie", err)
	}
}

func TestAnnounceReplacesTheListeningAddress(t *testing.T) {
	public := multiaddr.StringCast("/dns4/localhost/tcp/7600")
	if info := newHost(t, Config{Announce: []multiaddr.Multiaddr{public}}).Info(); len(info.Addrs) != 1 || !info.Addrs[0].Equal(public) {
		t.Errorf("it announces %v", must(peer.AddrInfoToP2pAddrs(&info)))
	}
}

func TestAPeerThatHasComeBackIsDialledAtOnce(t *testing.T) {
	h, first := newHost(t, Config{}), newHost(t, Config{})
	info, key := first.Info(), first.inner.Peerstore().PrivKey(first.Info().ID)
	if err := errors.Join(first.Close(), h.Connect(t.Context(), info)); err == nil {
		t.Fatal("it reached a peer that is gone")
	}
	newHost(t, Config{Key: key, Listen: info.Addrs})
	if err := h.Connect(t.Context(), info); err != nil || !h.Identified(info.ID) {
		t.Errorf("the peer is back, but is unknown: %v", err)
	}
}

func TestClosingDuringDialsFailsThem(t *testing.T) {
	refuse := func(context.Context, string, string) (net.Conn, error) { return nil, net.ErrClosed }
	info := peer.AddrInfo{ID: newHost(t, Config{}).Info().ID}
	for port := range 60 {
		info.Addrs = append(info.Addrs, multiaddr.StringCast(fmt.Sprint("/ip4/127.0.0.1/tcp/", 1+port)))
	}
	for range 100 {
		h, tried := newHost(t, Config{Dial: refuse}), make(chan struct{})
		ctx, cancel := context.WithCancel(t.Context())
		var dials sync.WaitGroup
		dials.Go(func() {
			for close(tried); ctx.Err() == nil; {
				if h.Connect(ctx, info) == nil {
					t.Error("it connected")
				}
			}
		})
		<-tried
		_ = h.Close()
		cancel()
		dials.Wait()
	}
}
