package httpd

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestEveryErrorIsJSON(t *testing.T) {
	failures := map[string]error{
		"plain": errors.New("the disk is on fire"), "wrapped": fmt.Errorf("block 3: %w", Errorf(http.StatusGone, "too old")),
		"later": Errorf(http.StatusServiceUnavailable, "not yet"),
	}
	s := serve(t, route("GET /fail/{how}", 1, func(_ http.ResponseWriter, r *http.Request) error { return failures[r.PathValue("how")] }), "")
	for _, c := range []struct {
		method, path          string
		status                int
		code, message, header string
	}{
		{"GET", "/fail/plain", 500, "internal", "the disk is on fire", "X-Content-Type-Options"},
		{"GET", "/fail/wrapped", 410, "pruned", "block 3: too old", "Content-Length"},
		{"GET", "/fail/later", 503, "unavailable", "not yet", "Retry-After"},
		{"GET", "/elsewhere", 404, "no_route", "/elsewhere", "Content-Length"},
		{"DELETE", "/fail/plain", 405, "method_not_allowed", "takes GET", "Allow"},
	} {
		got := s.ask(c.method, c.path, nil)
		s.expect(got, c.status, c.code)
		if !strings.Contains(got.Error.Message, c.message) || got.header.Get(c.header) == "" || got.header.Get("Content-Type") != "application/json" {
			t.Errorf("%s %s: got %s with %v, want %q and %s", c.method, c.path, got.body, got.header, c.message, c.header)
		}
	}
}

// gate is a handler that says when it is entered, and stays until it is let go.
type gate struct {
	entered, leave chan struct{}
	inside         atomic.Int32
}

func newGate() *gate { return &gate{entered: make(chan struct{}), leave: make(chan struct{})} }

func (g *gate) hold() {
	g.inside.Add(1)
	defer g.inside.Add(-1)
	g.entered <- struct{}{}
	<-g.leave
}

func (g *gate) handle(w http.ResponseWriter, r *http.Request) error {
	g.hold()
	return hello(w, r)
}

func TestRequestsWaitTheirTurn(t *testing.T) {
	const atOnce, requests = 2, 12
	g := newGate()
	s := serve(t, route("GET /{$}", atOnce, g.handle), "")
	var clients sync.WaitGroup
	for range requests {
		clients.Go(func() { s.expect(s.ask(http.MethodGet, "/", nil), http.StatusOK, "") })
	}
	<-g.entered
	for range requests - 1 {
		if <-g.entered; g.inside.Load() != atOnce {
			t.Errorf("%d requests run at once, want %d", g.inside.Load(), atOnce)
		}
		g.leave <- struct{}{}
	}
	g.leave <- struct{}{}
	clients.Wait()
}

func TestABusyRouteGivesUpAndSparesTheOthers(t *testing.T) {
	g := newGate()
	mux := route("GET /{$}", 1, g.handle)
	mux.wait = brief
	mux.Handle("GET /other", 1, hello)
	s := serve(t, mux, "")
	first := s.dial(get)
	<-g.entered
	s.expect(s.ask(http.MethodGet, "/", nil), http.StatusServiceUnavailable, "unavailable")
	s.expect(s.ask(http.MethodGet, "/other", nil), http.StatusOK, "")
	close(g.leave)
	s.expect(first.answer(), http.StatusOK, "")
}

func TestServeOutlastsItsHandlers(t *testing.T) {
	for name, end := range map[string]func(site){
		"stopped":           func(site) {},
		"its listener lost": func(s site) { _ = s.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGate()
			s := serveUntil(t, route("GET /{$}", 1, g.handle), "", func(error) {
				if g.inside.Load() > 0 {
					t.Error("Serve returned while a handler ran")
				}
			}, func(s *Server) { s.grace = brief })
			client := s.dial(get)
			<-g.entered
			end(s)
			go s.stop()
			s.expect(client.answer(), 0, "") // cut off after the grace
			time.AfterFunc(brief, func() { close(g.leave) })
			s.stop()
			<-g.leave
		})
	}
}

func TestStoppingAnswersThoseWhoWait(t *testing.T) {
	entered := make(chan struct{})
	s := serve(t, route("GET /{$}", 1, func(_ http.ResponseWriter, r *http.Request) error {
		close(entered)
		<-r.Context().Done()
		return r.Context().Err()
	}), "", func(s *Server) { s.grace = patience })
	client := s.dial(get)
	<-entered
	s.stop()
	s.expect(client.answer(), http.StatusServiceUnavailable, "unavailable")
}
