package httpd

import (
	"encoding/base64"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
)

func TestListenStaysOnLoopbackWithoutAToken(t *testing.T) {
	for _, address := range []string{":0", "localhost:0", "LOCALHOST:0", "127.0.0.1:0", "http://127.0.0.1:0/"} {
		server := must(Listen(address, ""))
		if !strings.HasPrefix(server.URL(), "http://127.0.0.1:") {
			t.Errorf("%s: listens on %s", address, server.URL())
		}
		taken := strings.TrimPrefix(server.URL(), "http://")
		if _, err := Listen(taken, ""); err == nil || !strings.Contains(err.Error(), taken) {
			t.Errorf("a taken address: %v", err)
		}
		_ = server.Close()
	}
	// These are refused before anything is bound or looked up.
	for address, want := range map[string]string{
		"0.0.0.0:0": "--api-token", "[::]:0": "--api-token", "192.0.2.1:0": "--api-token", "node.invalid:0": "--api-token",
		"7700": "HOST:PORT", "": "HOST:PORT",
	} {
		for _, token := range []string{"", " \n"} {
			if _, err := Listen(address, token); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q with the token %q: %v, want a word of %s", address, token, err, want)
			}
		}
	}
}

func TestForeignHostsAndPagesAreRefused(t *testing.T) {
	var reached atomic.Int32
	s := serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Add(1) }), "")
	welcome := [][]string{
		{}, {"Host", "localhost"}, {"Host", "LocalHost:80"}, {"Host", "[::1]:7700"}, {"Host", "[::1]"},
		{"Origin", s.URL(), "Sec-Fetch-Site", "same-origin"}, {"Sec-Fetch-Site", "none"},
	}
	foreign := [][]string{
		{"Host", "rebound.invalid"}, {"Host", "localhost.invalid:80"}, {"Host", "127.0.0.1.invalid"}, {"Host", "0.0.0.0"},
		{"Host", "rebound.invalid", "Origin", "http://rebound.invalid"},
		{"Origin", "http://page.invalid"}, {"Origin", "null"}, {"Origin", "http://127.0.0.1:1"}, {"Origin", s.URL() + ".invalid"},
		{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "image"}, {"Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "iframe"},
	}
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodOptions} {
		for _, headers := range welcome {
			s.expect(s.ask(method, "/", nil, headers...), http.StatusOK, "")
		}
		reached.Store(0)
		for _, headers := range foreign {
			s.expect(s.ask(method, "/", nil, headers...), http.StatusForbidden, "forbidden")
		}
		if reached.Load() > 0 {
			t.Errorf("a foreign %s reached the handler", method)
		}
	}
	link := []string{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"}
	s.expect(s.ask(http.MethodGet, "/", nil, link...), http.StatusOK, "")
	s.expect(s.ask(http.MethodPost, "/", nil, link...), http.StatusForbidden, "forbidden")
	s.expect(s.dial("OPTIONS * HTTP/1.1\r\nHost: rebound.invalid\r\n\r\n").answer(), http.StatusForbidden, "forbidden")
}

func basic(userAndPassword string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(userAndPassword))
}

func TestATokenIsNeededOnEveryRequest(t *testing.T) {
	s := serve(t, route("GET /{$}", 1, hello), "se:cret\n")
	for _, good := range []string{"Bearer se:cret", "bearer  se:cret", basic(":se:cret"), basic("anyone:se:cret")} {
		s.expect(s.ask(http.MethodGet, "/", nil, "Authorization", good, "Host", "node.invalid"), http.StatusOK, "")
		s.expect(s.ask(http.MethodGet, "/", nil, "Authorization", good, "Origin", "http://page.invalid"), http.StatusForbidden, "forbidden")
	}
	inURL := strings.Replace(s.URL(), "://", "://op:se%3Acret@", 1)
	s.expect(readAnswer(s.client.Get(inURL)), http.StatusOK, "") //nolint:bodyclose // readAnswer does
	for _, bad := range []string{"", "Bearer", "Bearer se:cre", "Bearer se:crets", "Bearer SE:CRET", "se:cret", "Basic se:cret", basic("se:cret"), basic(":")} {
		for _, path := range []string{"/", "/no-such-route"} {
			got := s.ask(http.MethodGet, path, nil, "Authorization", bad)
			if s.expect(got, http.StatusUnauthorized, "unauthorized"); got.header.Get("WWW-Authenticate") == "" {
				t.Errorf("%q: no challenge", bad)
			}
		}
	}
}

func TestAStrangerKeepsNoConnection(t *testing.T) {
	s := serve(t, route("GET /{$}", 1, hello), "secret")
	stranger := s.dial(get)
	s.expect(stranger.answer(), http.StatusUnauthorized, "unauthorized")
	_, _ = stranger.Write([]byte(get)) // may or may not notice the close
	s.expect(stranger.answer(), 0, "")
}

func FuzzAccess(f *testing.F) {
	f.Add("localhost:80", "Bearer secret")
	f.Add("[::ffff:127.0.0.1]", basic("a:secret"))
	f.Add("127.0.0.1.invalid:80", "Basic")
	f.Fuzz(func(t *testing.T, host, authorization string) {
		if checkHost(host) == nil {
			name, _, err := net.SplitHostPort(host)
			if err != nil {
				name = host
			}
			if ip, _ := netip.ParseAddr(strings.Trim(name, "[]")); !ip.IsLoopback() && !strings.EqualFold(name, "localhost") {
				t.Errorf("the host %q passed", host)
			}
		}
		r := &http.Request{Header: http.Header{"Authorization": {authorization}}}
		_, refusal := Access{Token: "secret"}.checkToken(r, 0)
		if _, password, _ := r.BasicAuth(); refusal == nil && password != "secret" && !strings.Contains(authorization, "secret") {
			t.Errorf("%q passed without the token", authorization)
		}
	})
}
