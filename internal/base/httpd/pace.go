package httpd

import (
	"errors"
	"io"
	"net/http"
	"time"
)

// slowestRate is the bytes per second that a client must keep up.
const slowestRate = 64 << 10

// pace cuts off a client that stalls or trickles. Waiting for the client spends
// credit, and each byte earns some back, though never more than it began with.
// The time that the server itself takes costs nothing.
type pace struct{ credit, most time.Duration }

func (p *pace) move(setDeadline func(time.Time) error, transfer func([]byte) (int, error), data []byte) (int, error) {
	began := time.Now()
	_ = setDeadline(began.Add(p.credit)) // on a closed connection the transfer fails too
	n, err := transfer(data)
	p.credit = min(p.most, p.credit-time.Since(began)+time.Duration(n)*time.Second/slowestRate)
	return n, err
}

type pacedWriter struct {
	http.ResponseWriter
	pace
}

// Unwrap is for [http.ResponseController].
func (w *pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *pacedWriter) Write(data []byte) (written int, err error) {
	control := http.NewResponseController(w.ResponseWriter)
	for err == nil && written < len(data) {
		var n int
		n, err = w.move(control.SetWriteDeadline, w.ResponseWriter.Write, data[written:min(written+slowestRate, len(data))])
		written += n
	}
	return written, err
}

type pacedBody struct {
	io.ReadCloser
	pace
	control *http.ResponseController
}

func (b *pacedBody) Read(data []byte) (int, error) {
	_ = b.control.SetWriteDeadline(time.Now().Add(b.most)) // the first read may send "100 Continue"
	n, err := b.move(b.control.SetReadDeadline, b.ReadCloser.Read, data)
	if errors.Is(err, io.EOF) { // from here on, a deadline would cancel the request
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

// paced holds the clients of a handler to the slowest rate, both ways.
func paced(next http.Handler, stall time.Duration) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		control, fresh := http.NewResponseController(w), pace{stall, stall}
		if r.ContentLength != 0 {
			_ = control.SetReadDeadline(time.Now().Add(stall)) // bounds a body that no handler reads
			r = r.WithContext(r.Context())                     // a copy, since net/http looks at its own Body
			r.Body = &pacedBody{r.Body, fresh, control}
		}
		next.ServeHTTP(&pacedWriter{w, fresh}, r)
		// For the buffered rest, which net/http sends once it has given up on an unread body.
		_ = control.SetWriteDeadline(time.Now().Add(2 * stall))
	})
}
