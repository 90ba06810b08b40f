package httpd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// queueTimeout is how long a request waits for its turn, or for room for its body.
const queueTimeout = time.Minute

// Error is an answer other than success.
type Error struct {
	Status  int    `json:"-"`
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

var codes = map[int]string{
	http.StatusBadRequest:            "bad_request",
	http.StatusUnauthorized:          "unauthorized",
	http.StatusForbidden:             "forbidden",
	http.StatusNotFound:              "not_found",
	http.StatusMethodNotAllowed:      "method_not_allowed",
	http.StatusRequestTimeout:        "too_slow",
	http.StatusConflict:              "invalid",
	http.StatusUnsupportedMediaType:  "bad_encoding",
	http.StatusGone:                  "pruned",
	http.StatusRequestEntityTooLarge: "too_large",
	http.StatusUnprocessableEntity:   "refused",
	http.StatusInternalServerError:   "internal",
	http.StatusServiceUnavailable:    "unavailable",
}

// Errorf returns an error that a [Mux] answers with the given status.
func Errorf(status int, format string, args ...any) *Error {
	return &Error{status, codes[status], fmt.Sprintf(format, args...)}
}

// Handler answers a request, or returns an error before it has written.
// An error that wraps no [*Error] is answered with 500.
type Handler func(http.ResponseWriter, *http.Request) error

// Kind sets a route apart from the ordinary ones.
type Kind int

const (
	// Probe is a route that needs no token. Its errors have a status and no body.
	Probe Kind = iota + 1
	// Mixed is a POST route that the read token may use. Its handler calls [MayWrite].
	Mixed
	// Terse is a route for clients that never close the body of an error, and so lose
	// a socket to each. Unless the request has an Accept header, an error has no
	// body, and its code and message are in headers.
	Terse
)

const (
	codeHeader    = "Colonnade-Error-Code"
	messageHeader = "Colonnade-Error"
)

// Mux routes requests, and answers errors in JSON. Get one from [NewMux].
type Mux struct {
	inner    *http.ServeMux
	patterns []string
	kinds    map[string]Kind // by pattern
	wait     time.Duration
}

// NewMux returns a Mux without routes.
func NewMux() *Mux {
	m := &Mux{inner: http.NewServeMux(), kinds: map[string]Kind{}, wait: queueTimeout}
	m.inner.HandleFunc("/", m.noRoute)
	return m
}

// Handle adds a route such as "GET /v1/blobs/{id}", of which at most atOnce
// requests run together. Further ones wait their turn; the limit on connections
// bounds that queue.
func (m *Mux) Handle(pattern string, atOnce int, handler Handler) {
	m.HandleAs(0, pattern, atOnce, handler)
}

// HandleAs is [Mux.Handle] for a route of some kind.
func (m *Mux) HandleAs(kind Kind, pattern string, atOnce int, handler Handler) {
	m.patterns, m.kinds[pattern] = append(m.patterns, pattern), kind
	slots := make(chan struct{}, atOnce)
	m.inner.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		err := m.takeTurn(r.Context(), slots)
		if err == nil {
			defer func() { <-slots }()
			err = handler(w, r)
		}
		if err != nil {
			writeError(w, r, kind, Refusal(r.Context(), err))
		}
	})
}

// Refusal returns the answer to a request whose handler has failed.
func Refusal(request context.Context, err error) *Error {
	if answer, ok := errors.AsType[*Error](err); ok {
		return &Error{answer.Status, answer.Code, err.Error()}
	}
	if request.Err() == nil {
		return Errorf(http.StatusInternalServerError, "%s", err)
	}
	why := "the client closed its side of the connection"
	if errors.Is(context.Cause(request), errStopping) {
		why = errStopping.Error()
	}
	if errors.Is(err, context.Canceled) {
		return Errorf(http.StatusServiceUnavailable, "%s", why)
	}
	return Errorf(http.StatusServiceUnavailable, "%s: %s", why, err)
}

func (m *Mux) kindOf(r *http.Request) Kind {
	_, pattern := m.inner.Handler(r)
	return m.kinds[pattern]
}

func (m *Mux) takeTurn(ctx context.Context, slots chan<- struct{}) error {
	select {
	case slots <- struct{}{}:
		return nil
	default:
	}
	select {
	case slots <- struct{}{}:
		return nil
	case <-time.After(m.wait):
		return overloaded(ctx, "busy with %d such requests; try again", cap(slots))
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Patterns returns the routes.
func (m *Mux) Patterns() []string { return slices.Clone(m.patterns) }

func (m *Mux) ServeHTTP(w http.ResponseWriter, r *http.Request) { m.inner.ServeHTTP(w, r) }

func (m *Mux) noRoute(w http.ResponseWriter, r *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		if _, pattern := m.inner.Handler(&http.Request{Method: method, URL: r.URL, Host: r.Host}); pattern != "/" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		// A code of its own, since "not_found" is a verdict on what was asked for.
		writeError(w, r, 0, &Error{http.StatusNotFound, "no_route", fmt.Sprintf("there is no route %.200q", r.URL.Path)})
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	writeError(w, r, 0, Errorf(http.StatusMethodNotAllowed, "%.200q takes %s", r.URL.Path, strings.Join(allowed, " or ")))
}

func writeError(w http.ResponseWriter, r *http.Request, kind Kind, e *Error) {
	if e.Status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	switch {
	case kind == Probe:
		w.WriteHeader(e.Status)
	case kind == Terse && r.Header.Get("Accept") == "":
		w.Header().Set(codeHeader, e.Code)
		w.Header().Set(messageHeader, strings.Map(printable, fmt.Sprintf("%.1000s", e.Message)))
		w.WriteHeader(e.Status)
	default:
		_ = JSON(w, e.Status, map[string]*Error{"error": e}) // an Error always encodes
	}
}

// printable replaces a character that some client might refuse in a header's value.
func printable(r rune) rune {
	if r < ' ' || r > '~' {
		return '?'
	}
	return r
}

// JSON answers with a value.
func JSON(w http.ResponseWriter, status int, value any) error {
	body, err := json.Marshal(value)
	if err == nil {
		Write(w, status, "application/json", append(body, '\n'))
	}
	return err
}
