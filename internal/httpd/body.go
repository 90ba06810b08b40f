package httpd

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/colonnade-da/colonnade/internal/units"
)

// A client may take stallTimeout, plus a second for every slowestRate bytes
// that it has sent or is to receive.
const (
	stallTimeout = 30 * time.Second
	slowestRate  = 64 << 10
	queueTimeout = time.Minute
)

func allowance(size int) time.Duration {
	return stallTimeout + time.Duration(size/slowestRate)*time.Second
}

// ReadBody returns a request's body, which is called what in errors.
func ReadBody(w http.ResponseWriter, r *http.Request, what string, limit int64) ([]byte, error) {
	tooLarge := Errorf(http.StatusRequestEntityTooLarge, "%s is over the limit of %d bytes (%s)", what, limit, units.Size(limit).Rounded())
	if r.ContentLength > limit {
		return nil, tooLarge
	}
	control, began := http.NewResponseController(w), time.Now()
	// Memory follows what arrives, not what the client announces.
	var body bytes.Buffer
	for {
		_ = control.SetReadDeadline(began.Add(allowance(body.Len())))
		_, err := io.CopyN(&body, r.Body, slowestRate)
		switch {
		case int64(body.Len()) > limit:
			return nil, tooLarge
		case errors.Is(err, io.EOF):
			_ = control.SetReadDeadline(time.Time{})
			return body.Bytes(), nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, Errorf(http.StatusRequestTimeout, "%s arrived too slowly", what)
		case err != nil:
			return nil, Errorf(http.StatusBadRequest, "%s was cut off: %s", what, err)
		}
	}
}

// Write answers with a body. A client that has gone is nobody's error.
func Write(w http.ResponseWriter, status int, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(allowance(len(body))))
	w.WriteHeader(status)
	_, _ = w.Write(body)
}

// Bytes answers with data that a browser will not interpret.
func Bytes(w http.ResponseWriter, data []byte) {
	Write(w, http.StatusOK, "application/octet-stream", data)
}

// Flush sends the next part of an answer that has no end, such as an event.
func Flush(w http.ResponseWriter, part []byte) error {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(allowance(len(part))))
	if _, err := w.Write(part); err != nil {
		return err
	}
	return control.Flush()
}
