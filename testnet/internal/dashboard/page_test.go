package dashboard

import (
	"io/fs"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
)

func TestThePageIsWholeAndItsOwn(t *testing.T) {
	s := serve(t, newNet(t).Network, nil)
	reference := regexp.MustCompile(`(?:"/page/|from "\./)([^"]+)"`)
	forbidden := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(|style=|https?://[^"]*`)
	reached := map[string]bool{}
	var load func(path string)
	load = func(path string) {
		got := s.expect(http.StatusOK, http.MethodGet, path, nil)
		if !strings.HasPrefix(got.header.Get("Content-Security-Policy"), "default-src 'none'") || got.header.Get("Content-Type") == "" {
			t.Errorf("%s comes with %v", path, got.header)
		}
		if strings.HasSuffix(path, ".js") && !strings.HasPrefix(string(got.body), "// @ts-check\n") {
			t.Errorf("%s is not type-checked", path)
		}
		for _, found := range forbidden.FindAllString(string(got.body), -1) {
			if found != "http://www.w3.org/2000/svg" { // a name, which is never fetched
				t.Errorf("%s has %s", path, found)
			}
		}
		for _, match := range reference.FindAllStringSubmatch(string(got.body), -1) {
			if !reached[match[1]] {
				reached[match[1]] = true
				load("/page/" + match[1])
			}
		}
	}
	load("/")
	for _, entry := range must(fs.ReadDir(page, "page")) {
		if !reached[entry.Name()] && entry.Name() != "index.html" {
			t.Errorf("nothing loads %s", entry.Name())
		}
	}
}

func TestRefusals(t *testing.T) {
	network := newNet(t).Network
	s := serve(t, network, []Node{{Name: "honest", Role: api.Producer, Chain: demo, API: unasked(t)}})
	for request, status := range map[string]int{
		"GET /page/other.js": 404, "GET /page/..%2Fdashboard.go": 404, "GET /data/chains/unlisted/blocks/1": 404,
		"GET " + onDemo + "/blocks/0": 400, "GET " + onDemo + "/blocks/x/contents": 400, "GET /data/blobs/0x01": 400,
		"GET /data/blobs/" + chain.Header{Height: 1}.BlobID(0, nil).String(): 503,
		"POST /data/chains/outside/blobs":                                    404, "POST " + onDemo + "/mischief/fraud": 400, "GET " + onDemo + "/mischief/fraud": 405,
	} {
		method, path, _ := strings.Cut(request, " ")
		s.expect(status, method, path, nil)
	}
	for _, pattern := range Routes(network, nil).Patterns() {
		method, path, _ := strings.Cut(strings.NewReplacer("{$}", "", "{", "", "}", "").Replace(pattern), " ")
		s.expect(http.StatusForbidden, method, path, nil, "Origin", "http://page.invalid")
		s.expect(http.StatusForbidden, method, path, nil, "Host", "rebound.invalid")
	}
}
