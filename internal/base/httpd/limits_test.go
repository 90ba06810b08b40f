package httpd

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

func impatient(s *Server) { s.headerTimeout, s.stallTimeout = time.Second, time.Second }

// unannounced hides a body's length, so that it is sent in chunks.
func unannounced(text string) io.Reader { return io.MultiReader(strings.NewReader(text)) }

func TestBodiesAreBounded(t *testing.T) {
	const limit = 2 * slowestRate
	s := serve(t, measuring(NewUploads(limit), limit), "")
	for _, size := range []int{0, 1, slowestRate, limit, limit + 1} {
		text := strings.Repeat("x", size)
		for _, body := range []io.Reader{strings.NewReader(text), unannounced(text)} {
			if got := s.ask(http.MethodPost, "/", body); size > limit {
				s.expect(got, http.StatusRequestEntityTooLarge, "too_large")
			} else if strings.TrimSpace(got.body) != strconv.Itoa(size) {
				t.Errorf("a body of %d bytes: got %d %s", size, got.status, got.body)
			}
		}
	}
	s.expect(s.dial(post(1<<30)+"Expect: 100-continue\r\n\r\n").answer(), http.StatusRequestEntityTooLarge, "too_large")
	short := s.dial(post(10) + "\r\nhalf")
	_ = short.CloseWrite()
	s.expect(short.answer(), http.StatusBadRequest, "bad_request")
}

func TestUploadsShareTheirRoom(t *testing.T) {
	g, uploads := newGate(), NewUploads(100)
	uploads.wait = brief
	mux := measuring(uploads, 100)
	mux.Handle("POST /held", 1, func(w http.ResponseWriter, r *http.Request) error {
		return uploads.Receive(r, "the body", 100, func([]byte) error { return g.handle(w, r) })
	})
	s := serve(t, mux, "")
	body := func(size int) io.Reader { return strings.NewReader(strings.Repeat("x", size)) }
	held := make(chan answer)
	go func() { held <- s.ask(http.MethodPost, "/held", unannounced(strings.Repeat("x", 60))) }()
	<-g.entered
	s.expect(s.ask(http.MethodPost, "/", body(41)), http.StatusServiceUnavailable, "unavailable")
	s.expect(s.ask(http.MethodPost, "/", body(40)), http.StatusOK, "")
	close(g.leave)
	s.expect(<-held, http.StatusOK, "")
	if s.stop(); !uploads.room.TryAcquire(100) {
		t.Error("some room was not given back")
	}
}

func TestSlowSendersAreCutOff(t *testing.T) {
	t.Parallel()
	const limit = 1 << 30
	s := serve(t, measuring(NewUploads(4*limit), limit), "", impatient)
	silent, inHeader := s.dial(""), s.dial("POST / HTTP/1.1\r\nHost: local")
	unread := s.dial(strings.Replace(post(10), "/", "/elsewhere", 1) + "\r\n")
	inBody := s.dial(post(10) + "\r\nhalf")
	// At the slowest rate, this head start would buy more than the test's patience.
	afterASprint := s.dial(post(limit) + "\r\n" + strings.Repeat("x", 16<<20))
	s.expect(inBody.answer(), http.StatusRequestTimeout, "too_slow")
	s.expect(afterASprint.answer(), http.StatusRequestTimeout, "too_slow")
	s.expect(unread.answer(), http.StatusNotFound, "no_route")
	for i, conn := range []wire{silent, inHeader, unread, inBody, afterASprint} {
		if _, err := io.ReadAll(conn.reader); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("connection %d stays open", i)
		}
	}
}

func TestAReaderThatStopsIsCutOff(t *testing.T) {
	t.Parallel()
	data := make([]byte, 64<<20)
	for name, write := range map[string]func(http.ResponseWriter){
		"one answer": func(w http.ResponseWriter) { Bytes(w, data) },
		"a stream": func(w http.ResponseWriter) {
			for Flush(w, data[:1000]) == nil {
				continue
			}
		},
	} {
		ended := make(chan struct{})
		s := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { write(w); close(ended) }), "", impatient)
		s.dial(get)
		select {
		case <-ended:
		case <-time.After(patience):
			t.Errorf("%s: the handler is still writing", name)
		}
	}
}

func TestTheServersOwnDelaysCostTheClientNothing(t *testing.T) {
	t.Parallel()
	uploads := NewUploads(10)
	s := serve(t, route("POST /{$}", 1, func(w http.ResponseWriter, r *http.Request) error {
		dawdle := func() error {
			select {
			case <-time.After(1500 * time.Millisecond):
				return nil
			case <-r.Context().Done():
				return r.Context().Err()
			}
		}
		return errors.Join(dawdle(), uploads.Receive(r, "the body", 10, func([]byte) error {
			if err := dawdle(); err != nil {
				return err
			}
			return hello(w, r)
		}))
	}), "", impatient)
	client := s.dial(post(4) + "Expect: 100-continue\r\n\r\nbody")
	s.expect(client.answer(), http.StatusContinue, "")
	s.expect(client.answer(), http.StatusOK, "")
}

func TestPaceTellsATrickleFromASlowLink(t *testing.T) {
	for perSecond, lasts := range map[int]bool{1: false, slowestRate / 2: false, slowestRate: true, 10 * slowestRate: true} {
		bubble.Run(t, func(t *testing.T) {
			p, deadline := pace{stallTimeout, stallTimeout}, time.Time{}
			second := func([]byte) (int, error) {
				if time.Sleep(time.Second); time.Now().After(deadline) { // on the bubble's clock
					return 0, os.ErrDeadlineExceeded
				}
				return perSecond, nil
			}
			var err error
			for i := 0; i < 600 && err == nil; i++ {
				_, err = p.move(func(at time.Time) error { deadline = at; return nil }, second, nil)
			}
			if (err == nil) != lasts {
				t.Errorf("ten minutes at %d B/s: %v", perSecond, err)
			}
		})
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	mux, busy := route("GET /{$}", 8, hello), make(chan struct{})
	mux.Handle("POST /{$}", 8, func(_ http.ResponseWriter, r *http.Request) error {
		close(busy)
		<-r.Context().Done()
		return nil
	})
	s := serve(t, mux, "", func(s *Server) { s.connections = 1 })
	first := s.dial(post(0) + "\r\n")
	<-busy
	second := s.dial(get)
	_ = second.SetReadDeadline(time.Now().Add(brief))
	if _, err := second.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a connection over the limit was served: %v", err)
	}
	_ = first.Close()
	_ = second.SetReadDeadline(time.Now().Add(patience))
	s.expect(second.answer(), http.StatusOK, "")
}
