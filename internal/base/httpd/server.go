// Package httpd is what every HTTP server of the project stands on: who may
// ask, how much and how slowly, and what an error looks like.
//
// Start at [Listen], and serve a [Mux].
package httpd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxConnections = 1024
	maxHeaderSize  = 256 << 10 // a certificate of 1024 members fits in a path
	headerTimeout  = 10 * time.Second
	stallTimeout   = 30 * time.Second
	idleTimeout    = time.Minute
	shutdownGrace  = time.Second
)

var errStopping = errors.New("the server is stopping")

// Server is a bound address.
type Server struct {
	listener                           net.Listener
	access                             Access
	connections                        int
	headerTimeout, stallTimeout, grace time.Duration
	overloads                          *atomic.Int64
}

// Listen binds HOST:PORT; an empty host means loopback. Any other address needs
// a token, which is as in [Access].
func Listen(address, token string) (*Server, error) {
	return ListenWith(nil, address, Access{Token: token})
}

// ListenWith is like [Listen], but takes a whole [Access]. If listen is not nil, it
// is used in place of [net.Listen].
func ListenWith(listen func(network, address string) (net.Listener, error), address string, access Access) (*Server, error) {
	if listen == nil {
		listen = net.Listen
	}
	host, port, err := net.SplitHostPort(strings.TrimSuffix(strings.TrimPrefix(address, "http://"), "/"))
	if err != nil {
		return nil, fmt.Errorf("the API address %q is not HOST:PORT", address)
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	if access, err = access.Checked(); err != nil {
		return nil, err
	}
	if !access.hasToken() && !isLoopback(host) {
		return nil, fmt.Errorf("an API on %s can be reached from other machines, so it needs a token: set --api-token or COLONNADE_API_TOKEN", host)
	}
	listener, err := listen("tcp", net.JoinHostPort(host, port))
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		err = failed.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot serve HTTP on %s: %w", address, err)
	}
	return &Server{listener, access, maxConnections, headerTimeout, stallTimeout, shutdownGrace, new(atomic.Int64)}, nil
}

// URL returns the server's address, such as "http://127.0.0.1:7700".
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() }

// Overloads counts the requests that were refused for want of room, and the
// times that the limit on connections was reached.
func (s *Server) Overloads() int64 { return s.overloads.Load() }

type overloadsKey struct{}

// overloaded counts a request with this context, and returns its answer.
func overloaded(ctx context.Context, format string, args ...any) *Error {
	if count, ok := ctx.Value(overloadsKey{}).(*atomic.Int64); ok && ctx.Err() == nil {
		count.Add(1)
	}
	return Errorf(http.StatusServiceUnavailable, format, args...)
}

// Close releases the address of a server that never served.
func (s *Server) Close() error { return s.listener.Close() }

// Serve answers requests until ctx ends, which also ends their contexts. When it
// returns, no handler runs any more, so what they use may be closed.
func (s *Server) Serve(ctx context.Context, handler http.Handler, log *slog.Logger) error {
	// Handlers get a context with its own cause, so they can tell that the server is
	// stopping, and not that their client has left.
	serving, stop := context.WithCancelCause(context.WithValue(context.WithoutCancel(ctx), overloadsKey{}, s.overloads))
	defer context.AfterFunc(ctx, func() { stop(errStopping) })()
	var open sync.WaitGroup
	door := newDoor(serving, s.listener, s.connections, s.overloads)
	server := &http.Server{
		Handler:           paced(door.takingTurns(s.access.guard(handler)), s.stallTimeout),
		BaseContext:       func(net.Listener) context.Context { return serving },
		ReadHeaderTimeout: s.headerTimeout,
		WriteTimeout:      s.stallTimeout, // for net/http's own answers; paced moves it
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderSize,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		// "OPTIONS *" would pass neither the guard nor the pace.
		DisableGeneralOptionsHandler: true,
		ConnState: func(conn net.Conn, state http.ConnState) {
			switch door.note(conn, state); state {
			case http.StateNew:
				open.Add(1)
			case http.StateClosed, http.StateHijacked:
				open.Done()
			}
		},
	}
	ended := make(chan error, 1)
	go func() {
		defer stop(errStopping)
		ended <- server.Serve(door)
	}()
	<-serving.Done()
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.grace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close() // cuts off the clients that are still reading
	}
	err := <-ended
	if open.Wait(); errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}
