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

// Mux routes requests, and answers every error in JSON. Get one from [NewMux].
type Mux struct {
	inner    *http.ServeMux
	patterns []string
	wait     time.Duration
}

// NewMux returns a Mux without routes.
func NewMux() *Mux {
	m := &Mux{inner: http.NewServeMux(), wait: queueTimeout}
	m.inner.HandleFunc("/", m.noRoute)
	return m
}

// Handle adds a route such as "GET /v1/blobs/{id}", of which at most atOnce
// requests run together. Further ones wait their turn; the limit on connections
// bounds that queue.
func (m *Mux) Handle(pattern string, atOnce int, handler Handler) {
	m.patterns = append(m.patterns, pattern)
	slots := make(chan struct{}, atOnce)
	m.inner.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		err := m.takeTurn(r.Context(), slots)
		if err == nil {
			defer func() { <-slots }()
			err = handler(w, r)
		}
		if answer, ok := errors.AsType[*Error](err); ok {
			writeError(w, &Error{answer.Status, answer.Code, err.Error()})
		} else if err != nil && r.Context().Err() != nil {
			writeError(w, Errorf(http.StatusServiceUnavailable, "the server is stopping"))
		} else if err != nil {
			writeError(w, Errorf(http.StatusInternalServerError, "%s", err))
		}
	})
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
		return Errorf(http.StatusServiceUnavailable, "busy with %d such requests; try again", cap(slots))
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
		writeError(w, &Error{http.StatusNotFound, "no_route", fmt.Sprintf("there is no route %.200q", r.URL.Path)})
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	writeError(w, Errorf(http.StatusMethodNotAllowed, "%.200q takes %s", r.URL.Path, strings.Join(allowed, " or ")))
}

func writeError(w http.ResponseWriter, e *Error) {
	if e.Status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	_ = JSON(w, e.Status, map[string]*Error{"error": e}) // an Error always encodes
}

// JSON answers with a value.
func JSON(w http.ResponseWriter, status int, value any) error {
	body, err := json.Marshal(value)
	if err == nil {
		Write(w, status, "application/json", append(body, '\n'))
	}
	return err
}
