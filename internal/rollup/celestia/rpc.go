// Package celestia serves the blob and header methods of celestia-node's JSON-RPC
// that rollups such as ev-node call, over whatever stores the data. Start at [Server].
package celestia

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

const (
	// A call may wait long for its block, and Uploads bounds its memory.
	callsAtOnce = 512
	// readsAtOnce bounds the reads in progress, since each may hold a whole block.
	readsAtOnce = 8
	readWait    = time.Minute
)

// Clients ignore an error's code. They look for these texts anywhere in its message.
var (
	// ErrFuture makes a client wait, and ask for the height again.
	ErrFuture = errors.New("given height is from the future")
	// ErrTooLarge makes a client split its submission.
	ErrTooLarge = errors.New("blob: over size limit")
	// errNotFound makes a client take a height as empty, for good.
	errNotFound = errors.New("blob: not found")
)

// Chain is what the methods answer from. A client cannot undo a height, so a
// chain shows only blocks that are final, and fails with [ErrFuture] for later ones.
type Chain interface {
	Name() string
	// Head returns the newest height, or 0 if there is none yet.
	Head() uint64
	Time(height uint64) (time.Time, error)
	// Blobs returns all of a block's blobs in a namespace, in order, or fails.
	Blobs(ctx context.Context, height uint64, namespace string) ([][]byte, error)
	// Submit puts all the blobs into one block, in order, and returns its height.
	Submit(ctx context.Context, blobs []Blob) (uint64, error)
}

// Server answers JSON-RPC 2.0 over HTTP.
type Server struct {
	// Chain finds the chain that a path names. The name is empty for /rpc.
	Chain func(name string) (Chain, error)
	// MaxBody bounds a request, and Uploads all of them together.
	MaxBody int64
	Uploads *httpd.Uploads

	reads chan struct{}
}

// Register adds /rpc to mux.
func (s *Server) Register(mux *httpd.Mux) {
	s.reads = make(chan struct{}, readsAtOnce)
	mux.HandleAs(httpd.Mixed, "POST /rpc", callsAtOnce, s.serve)
	mux.HandleAs(httpd.Mixed, "POST /rpc/{chain...}", callsAtOnce, s.serve)
}

type request struct {
	ID     json.RawMessage
	Method string
	Params json.RawMessage
}

// The codes of JSON-RPC 2.0.
const (
	notJSON   = -32700
	noRequest = -32600
	noMethod  = -32601
	badParams = -32602
	failed    = -32000
)

type failure struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

func (f *failure) Error() string { return f.Message }

func failuref(code int, format string, args ...any) error {
	return &failure{code, fmt.Sprintf(format, args...)}
}

// serve answers with the status 200 even if the call fails, since clients read the
// body of no other status.
func (s *Server) serve(w http.ResponseWriter, r *http.Request) error {
	return s.Uploads.Receive(r, "the request", s.MaxBody, func(body []byte) error {
		var asked request
		var result any
		err := parseRequest(body, &asked)
		if err == nil && readsBlobs(asked.Method) {
			if err = s.takeTurn(r.Context()); err == nil {
				defer func() { <-s.reads }()
			}
		}
		if err == nil {
			result, err = s.call(r, asked)
		}
		answer := map[string]any{"jsonrpc": "2.0", "id": asked.ID}
		if err == nil {
			answer["result"] = result
		} else {
			answer["error"] = explain(r.Context(), err)
		}
		return httpd.JSON(w, http.StatusOK, answer)
	})
}

func parseRequest(body []byte, into *request) error {
	err := json.Unmarshal(body, into)
	if errors.As(err, new(*json.SyntaxError)) {
		return failuref(notJSON, "the request is not JSON: %s", err)
	} else if err != nil || into.Method == "" {
		return failuref(noRequest, "a request must be one JSON object with a method; lists of calls are not supported")
	}
	return nil
}

func (s *Server) takeTurn(ctx context.Context) error {
	select {
	case s.reads <- struct{}{}:
		return nil
	case <-time.After(readWait):
		return fmt.Errorf("busy with %d reads; try again", readsAtOnce)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Server) call(r *http.Request, asked request) (any, error) {
	method, ok := methods[asked.Method]
	if !ok {
		return nil, failuref(noMethod, "there is no method %.80q", asked.Method)
	}
	chain, err := s.Chain(r.PathValue("chain"))
	if err != nil {
		return nil, err
	}
	return method(r.Context(), chain, asked.Params)
}

// explain turns an error into a JSON-RPC failure. A text that clients act on might
// get into the message by accident, from a chain's name or from a peer. So explain
// alters each such text, unless the error really is that one.
func explain(ctx context.Context, err error) *failure {
	answer := &failure{failed, httpd.Refusal(ctx, err).Message}
	if coded, ok := errors.AsType[*failure](err); ok {
		answer.Code = coded.Code
	}
	for _, signal := range []error{ErrFuture, ErrTooLarge, errNotFound} {
		if text := signal.Error(); !errors.Is(err, signal) {
			answer.Message = strings.ReplaceAll(answer.Message, text, strings.ReplaceAll(text, " ", "_"))
		}
	}
	return answer
}
