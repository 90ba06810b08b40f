// Package dashboard is the web page of "testnet up". It keeps no history: all
// that it shows, it has just asked the nodes. Start at [Routes].
package dashboard

import (
	"context"
	"embed"
	"errors"
	"net/http"
	"path"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

// Node is one node of the testnet.
type Node struct {
	Name  string
	Role  api.Role
	Chain string // a producer's
	API   string // its URL
	// Steerable is set for a producer that takes orders at /testnet/mischief.
	Steerable bool
}

// How many requests of one route run at once; more wait their turn.
const (
	files     = 32
	questions = 8
	transfers = 2 // each may hold a whole block in memory
)

// transferTimeout bounds publishing or reading a blob.
const transferTimeout = 2 * time.Minute

// policy allows only the page's own files, and no way to turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

//go:embed page
var page embed.FS

// Not the system's table, since a browser refuses a module of the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

type dashboard struct {
	network *chain.Network
	roster  *roster
	uploads *httpd.Uploads
}

// Routes returns the page and what it asks for. Serve it with an [httpd.Server],
// which keeps other web pages out.
func Routes(network *chain.Network, nodes []Node) *httpd.Mux {
	d := &dashboard{network, newRoster(network, nodes), httpd.NewUploads(transfers * network.MaxBlockSize)}
	mux := httpd.NewMux()
	handle := func(pattern string, atOnce int, handler httpd.Handler) {
		mux.Handle(pattern, atOnce, func(w http.ResponseWriter, r *http.Request) error {
			w.Header().Set("Content-Security-Policy", policy)
			w.Header().Set("Cache-Control", "no-store")
			if name := r.PathValue("chain"); name != "" {
				if _, err := network.Chain(name); err != nil {
					return httpd.Errorf(http.StatusNotFound, "%s", err)
				}
			}
			return handler(w, r)
		})
	}
	handle("GET /{$}", files, func(w http.ResponseWriter, _ *http.Request) error { return file(w, "index.html") })
	handle("GET /page/{name}", files, func(w http.ResponseWriter, r *http.Request) error { return file(w, r.PathValue("name")) })
	handle("GET /data/overview", questions, d.overview)
	handle("GET /data/chains/{chain}/blocks/{height}", questions, d.block)
	handle("GET /data/chains/{chain}/blocks/{height}/contents", transfers, d.contents)
	handle("GET /data/chains/{chain}/fraud", questions, d.fraud)
	handle("GET /data/blobs/{id}", transfers, d.read)
	handle("POST /data/chains/{chain}/blobs", transfers, d.publish)
	handle("POST /data/chains/{chain}/mischief/{act}", questions, d.order)
	return mux
}

func file(w http.ResponseWriter, name string) error {
	data, err := page.ReadFile("page/" + name)
	if err != nil {
		return httpd.Errorf(http.StatusNotFound, "the page has no file %.100q", name)
	}
	httpd.Write(w, http.StatusOK, contentTypes[path.Ext(name)], data)
	return nil
}

func ok(w http.ResponseWriter, value any) error { return httpd.JSON(w, http.StatusOK, value) }

// blame passes on a node's refusal with its status, and its silence as 503.
func blame(m *member, err error) error {
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		return &httpd.Error{Status: refusal.HTTPStatus, Code: refusal.Code, Message: m.Name + ": " + refusal.Message}
	} else if errors.Is(err, context.DeadlineExceeded) {
		return httpd.Errorf(http.StatusServiceUnavailable, "%s did not answer in time", m.Name)
	}
	return httpd.Errorf(http.StatusServiceUnavailable, "%s is down: %s", m.Name, err)
}
