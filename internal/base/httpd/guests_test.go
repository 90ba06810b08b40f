package httpd

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
)

func TestTheReadTokenCannotWrite(t *testing.T) {
	mux := route("GET /{$}", 8, hello)
	mux.Handle("POST /{$}", 8, hello)
	mux.HandleAs(Mixed, "POST /read", 8, hello)
	mux.HandleAs(Mixed, "POST /write", 8, func(_ http.ResponseWriter, r *http.Request) error { return MayWrite(r.Context()) })
	for _, writer := range []string{"writer", ""} {
		s := serve(t, mux, writer, func(s *Server) { s.access.ReadToken = "reader" })
		as := func(token, method, path string) answer {
			return s.ask(method, path, nil, "Authorization", "Bearer "+token)
		}
		s.expect(as("reader", "GET", "/"), http.StatusOK, "")
		s.expect(as("reader", "POST", "/read"), http.StatusOK, "")
		for _, path := range []string{"/", "/write"} {
			s.expect(as("reader", "POST", path), http.StatusForbidden, "forbidden")
			s.expect(as("", "POST", path), http.StatusUnauthorized, "unauthorized")
			if writer != "" {
				s.expect(as(writer, "POST", path), http.StatusOK, "")
			}
		}
	}
	if _, err := (Access{Token: "same\n", ReadToken: "same"}).Checked(); err == nil {
		t.Error("a read token that can write was taken")
	}
}

func TestAProbeGetsOnlyTheStatusAndNeedsNoToken(t *testing.T) {
	mux := NewMux()
	mux.HandleAs(Probe, "GET /well", 8, func(http.ResponseWriter, *http.Request) error { return nil })
	mux.HandleAs(Probe, "GET /ill", 8, func(http.ResponseWriter, *http.Request) error {
		return Errorf(http.StatusServiceUnavailable, "a secret reason")
	})
	s := serve(t, mux, "token")
	for path, status := range map[string]int{"/well": http.StatusOK, "/ill": http.StatusServiceUnavailable} {
		if got := s.ask("GET", path, nil, "Host", "balancer.invalid"); got.status != status || got.body != "" || got.header.Get(messageHeader) != "" {
			t.Errorf("%s: got %+v", path, got)
		}
		s.expect(s.ask("POST", path, nil), http.StatusUnauthorized, "unauthorized")
	}
	mux.Handle("GET /other", 8, hello)
	open := serve(t, mux, "")
	for request, status := range map[string]int{
		"GET /well HTTP/1.0":                          http.StatusOK,
		"GET /ill HTTP/1.0":                           http.StatusServiceUnavailable,
		"GET /other HTTP/1.0":                         http.StatusForbidden,
		"GET /well HTTP/1.1\r\nHost: rebound.invalid": http.StatusForbidden,
	} {
		if got := open.dial(request + "\r\n\r\n").answer(); got.status != status {
			t.Errorf("%q without a token: got %+v, want %d", request, got, status)
		}
	}
}

func TestOnlyInvitedPagesMayAsk(t *testing.T) {
	access := must(Access{Token: "token", Origins: []string{" HTTPS://App.invalid:443/ ", "http://localhost:3000"}}.Checked())
	s := serve(t, route("POST /{$}", 8, hello), "", func(s *Server) { s.access = access })
	for origin, invited := range map[string]bool{
		"https://app.invalid": true, "http://localhost:3000": true,
		"http://app.invalid": false, "https://app.invalid.other.invalid": false, "http://localhost:3001": false, "null": false,
	} {
		page := []string{"Origin", origin, "Sec-Fetch-Site", "cross-site"}
		for status, got := range map[int]answer{
			http.StatusNoContent:    s.ask("OPTIONS", "/", nil, page...),
			http.StatusUnauthorized: s.ask("POST", "/", nil, page...),
			http.StatusOK:           s.ask("POST", "/", nil, append(page, "Authorization", "Bearer token")...),
		} {
			allowed := got.header.Get("Access-Control-Allow-Origin")
			if invited && (got.status != status || allowed != origin) || !invited && (got.status != http.StatusForbidden || allowed != "") {
				t.Errorf("%s got %d for the origin %q, where an invited page gets %d", origin, got.status, allowed, status)
			}
		}
	}
	for _, origin := range []string{"*", "", "null", "app.invalid", "localhost:3000", "https://*.app.invalid", "https://app.invalid/page", "https://a.invalid,https://b.invalid"} {
		if _, err := (Access{Origins: []string{origin}}).Checked(); err == nil {
			t.Errorf("%q was taken for an origin", origin)
		}
	}
}

func TestIdleConnectionsMakeRoom(t *testing.T) {
	s := serve(t, route("GET /{$}", 8, hello), "", func(s *Server) { s.connections, s.headerTimeout = 2, 2*patience })
	kept := s.dial(get)
	s.expect(kept.answer(), http.StatusOK, "")
	silent := s.dial("")
	for range 2 {
		s.expect(s.dial(get).answer(), http.StatusOK, "")
	}
	if _, err := kept.Read(make([]byte, 1)); err != io.EOF { //nolint:errorlint // as Read gives it
		t.Errorf("the connection that was idle longest: %v", err)
	}
	_ = silent.Close()
}

func TestBusyConnectionsTakeTurns(t *testing.T) {
	s := serve(t, route("GET /{$}", 8, hello), "", func(s *Server) { s.connections = 1 })
	busy := s.dial(get)
	s.expect(busy.answer(), http.StatusOK, "")
	waiting := s.dial(get)
	for status := http.StatusOK; status == http.StatusOK; status = busy.answer().status {
		_, _ = io.WriteString(busy, get)
	}
	s.expect(waiting.answer(), http.StatusOK, "")
}

func TestEncodedBodiesAreDecodedOrRefused(t *testing.T) {
	const limit = 10_000
	s := serve(t, measuring(NewUploads(limit), limit), "")
	zipped := func(size int) []byte {
		var out bytes.Buffer
		writer := gzip.NewWriter(&out)
		must(writer.Write(make([]byte, size)))
		_ = writer.Close()
		return out.Bytes()
	}
	send := func(encoding string, body []byte) answer {
		return s.ask("POST", "/", bytes.NewReader(body), "Content-Encoding", encoding)
	}
	if got := send("GZIP", zipped(limit)); got.body != "10000\n" {
		t.Errorf("got %d %s", got.status, got.body)
	}
	s.expect(send("identity", []byte("plain")), http.StatusOK, "")
	s.expect(send("gzip", zipped(limit+1)), http.StatusRequestEntityTooLarge, "too_large")
	for _, broken := range [][]byte{nil, []byte("not compressed at all"), zipped(limit)[:20]} {
		s.expect(send("gzip", broken), http.StatusBadRequest, "bad_request")
	}
	for _, encoding := range []string{"br", "gzip, gzip"} {
		s.expect(send(encoding, zipped(1)), http.StatusUnsupportedMediaType, "bad_encoding")
	}
}

func TestAClientThatHangsUpIsNotToldThatTheServerStops(t *testing.T) {
	s := serve(t, route("GET /{$}", 8, func(_ http.ResponseWriter, r *http.Request) error {
		<-r.Context().Done()
		return context.Canceled
	}), "")
	asking := s.dial(get)
	_ = asking.CloseWrite()
	if got := asking.answer(); got.status != http.StatusServiceUnavailable || !strings.Contains(got.body, "client") {
		t.Errorf("got %d %s", got.status, got.body)
	}
}
