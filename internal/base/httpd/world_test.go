package httpd

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	// brief stands in for a timeout that a test waits out.
	brief = 50 * time.Millisecond
	// patience only keeps a broken test from hanging.
	patience = 2 * time.Minute
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type site struct {
	*testing.T
	*Server
	client *http.Client
	stop   func()
}

func serve(t *testing.T, handler http.Handler, token string, edits ...func(*Server)) site {
	return serveUntil(t, handler, token, func(err error) {
		if err != nil {
			t.Error(err)
		}
	}, edits...)
}

// serveUntil calls returned as soon as Serve has.
func serveUntil(t *testing.T, handler http.Handler, token string, returned func(error), edits ...func(*Server)) site {
	server := must(Listen(":0", token))
	for _, edit := range edits {
		edit(server)
	}
	ctx, cancel := context.WithCancel(t.Context())
	ended, client := make(chan struct{}), &http.Client{Transport: new(http.Transport), Timeout: patience}
	go func() {
		defer close(ended)
		returned(server.Serve(ctx, handler, slog.New(slog.DiscardHandler)))
	}()
	stop := sync.OnceFunc(func() {
		client.CloseIdleConnections()
		cancel()
		<-ended
	})
	t.Cleanup(stop)
	return site{t, server, client, stop}
}

func route(pattern string, atOnce int, handler Handler) *Mux {
	mux := NewMux()
	mux.Handle(pattern, atOnce, handler)
	return mux
}

func hello(w http.ResponseWriter, _ *http.Request) error { return JSON(w, http.StatusOK, "hello") }

// measuring answers POST / with the length of the body.
func measuring(uploads *Uploads, limit int64) *Mux {
	return route("POST /{$}", 8, func(w http.ResponseWriter, r *http.Request) error {
		return uploads.Receive(r, "the body", limit, func(body []byte) error { return JSON(w, http.StatusOK, len(body)) })
	})
}

type answer struct {
	status int
	header http.Header
	body   string
	Error  Error
}

func readAnswer(response *http.Response, err error) (a answer) {
	if err != nil {
		return answer{body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body)
	_ = json.Unmarshal(body, &a) // only a refusal has an Error
	a.status, a.header, a.body = response.StatusCode, response.Header, string(body)
	return a
}

// ask takes headers as pairs of name and value.
func (s site) ask(method, path string, body io.Reader, headers ...string) answer {
	request := must(http.NewRequest(method, s.URL()+path, body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	return readAnswer(s.client.Do(request)) //nolint:bodyclose // readAnswer does
}

func (s site) expect(got answer, status int, code string) {
	s.Helper()
	if got.status != status || got.Error.Code != code {
		s.Errorf("got %d %.300s, want %d %s", got.status, got.body, status, code)
	}
}

// wire is a connection on which a test spells HTTP out.
type wire struct {
	*net.TCPConn
	reader *bufio.Reader
}

func (s site) dial(text string) wire {
	conn := must(net.Dial("tcp", s.listener.Addr().String())).(*net.TCPConn)
	s.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	must(io.WriteString(conn, text))
	return wire{conn, bufio.NewReader(conn)}
}

func (w wire) answer() answer {
	return readAnswer(http.ReadResponse(w.reader, nil)) //nolint:bodyclose // readAnswer does
}

const get = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"

// post returns the start of a request, without the empty line that ends its header.
func post(length int) string {
	return "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: " + strconv.Itoa(length) + "\r\n"
}
