// Package httpd is what every HTTP server of the project stands on: who may
// ask, how much and how slowly, and what an error looks like.
//
// Start at [Listen], and serve a [Mux].
package httpd

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/netutil"
)

const (
	maxConnections = 1024
	maxHeaderSize  = 256 << 10 // a certificate of 1024 members fits in a path
	headerTimeout  = 10 * time.Second
	idleTimeout    = time.Minute
	shutdownGrace  = time.Second
)

// Server is a bound address.
type Server struct {
	listener net.Listener
	token    string
}

// Listen binds HOST:PORT; an empty host means loopback. Any other address needs
// a token. If there is a token, every request needs it.
func Listen(address, token string) (*Server, error) {
	host, port, err := net.SplitHostPort(strings.TrimSuffix(strings.TrimPrefix(address, "http://"), "/"))
	if err != nil {
		return nil, fmt.Errorf("the API address %q is not HOST:PORT", address)
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	if token == "" && !isLoopback(host) {
		return nil, fmt.Errorf("an API on %s can be reached from other machines, so it needs a token: set --api-token or COLONNADE_API_TOKEN", host)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		err = failed.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot serve HTTP on %s: %w", address, err)
	}
	return &Server{netutil.LimitListener(listener, maxConnections), token}, nil
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

// URL returns the server's address, such as "http://127.0.0.1:7700".
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() }

// Close releases the address of a server that never served.
func (s *Server) Close() error { return s.listener.Close() }

// Serve answers requests until ctx ends, which also ends their contexts.
func (s *Server) Serve(ctx context.Context, handler http.Handler, log *slog.Logger) error {
	server := &http.Server{
		Handler:           s.guard(handler),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: headerTimeout,
		WriteTimeout:      stallTimeout, // Write and Flush set their own
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderSize,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(s.listener) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close() // cuts off the clients that are still reading
	}
	<-ended
	return nil
}

func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if r.ContentLength != 0 { // bounds a body that no handler reads
			_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(queueTimeout + stallTimeout))
		}
		if err := s.admit(r); err != nil {
			if err.Status == http.StatusUnauthorized {
				w.Header().Set("WWW-Authenticate", `Basic realm="colonnade"`)
			}
			writeError(w, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) admit(r *http.Request) *Error {
	// Checked with a token too, since a browser remembers a password.
	if origin := r.Header.Get("Origin"); origin != "" && !strings.EqualFold(origin, "http://"+r.Host) && !strings.EqualFold(origin, "https://"+r.Host) {
		return Errorf(http.StatusForbidden, "a web page from %q may not use this API", origin)
	}
	if s.token == "" {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = r.Host
		}
		if !isLoopback(host) { // a name that was rebound to loopback
			return Errorf(http.StatusForbidden, "this API answers only to localhost, not to the host %q; to use another name, give it a token", host)
		}
		return nil
	}
	_, given, isBasic := r.BasicAuth()
	if scheme, value, _ := strings.Cut(r.Header.Get("Authorization"), " "); !isBasic && strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(value)
	}
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(s.token))
	if subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
		return Errorf(http.StatusUnauthorized, "this API needs its token, as a bearer token or as the password in the URL")
	}
	return nil
}
