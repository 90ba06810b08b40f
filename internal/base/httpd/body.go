package httpd

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/colonnade-da/colonnade/internal/base/units"
)

// Uploads bounds the memory of request bodies together. Get one from [NewUploads].
type Uploads struct {
	room *semaphore.Weighted
	wait time.Duration
}

// NewUploads returns room for so many bytes, which must be at least every limit
// given to [Uploads.Receive].
func NewUploads(size int64) *Uploads { return &Uploads{semaphore.NewWeighted(size), queueTimeout} }

// Receive waits for room, and passes use the request's body, which is called
// what in errors, and is decoded if it came in gzip. The room is free again when use returns.
func (u *Uploads) Receive(r *http.Request, what string, limit int64, use func(body []byte) error) error {
	tooLarge := Errorf(http.StatusRequestEntityTooLarge, "%s is over the limit of %d bytes (%s)", what, limit, units.Size(limit).Rounded())
	encoding := strings.ToLower(strings.Join(r.Header.Values("Content-Encoding"), ", "))
	zipped := encoding == "gzip" || encoding == "x-gzip"
	if !zipped && encoding != "" && encoding != "identity" {
		return Errorf(http.StatusUnsupportedMediaType, "%s has the Content-Encoding %.40q; send it plain or in gzip", what, encoding)
	}
	held := r.ContentLength
	if held > limit {
		return tooLarge
	} else if held < 0 || zipped {
		held = limit
	}
	waiting, cancel := context.WithTimeout(r.Context(), u.wait)
	defer cancel()
	if !u.room.TryAcquire(held) && u.room.Acquire(waiting, held) != nil {
		return cmp.Or[error](r.Context().Err(), overloaded(r.Context(), "too many uploads are under way; try again"))
	}
	defer func() { u.room.Release(held) }()
	// Memory follows what arrives, not what the client announces.
	sent := &io.LimitedReader{R: r.Body, N: limit + 1}
	body, err := readBody(sent, zipped, limit+1)
	switch {
	case int64(len(body)) > limit || sent.N == 0:
		return tooLarge
	case errors.Is(err, os.ErrDeadlineExceeded):
		return Errorf(http.StatusRequestTimeout, "%s arrived too slowly", what)
	case err != nil && zipped:
		return Errorf(http.StatusBadRequest, "%s is not whole gzip: %s", what, err)
	case err != nil:
		return Errorf(http.StatusBadRequest, "%s was cut off: %s", what, err)
	}
	u.room.Release(held - int64(len(body))) // of a body whose length was not announced
	held = int64(len(body))
	return use(body)
}

func readBody(body io.Reader, zipped bool, most int64) (data []byte, err error) {
	if zipped {
		if body, err = gzip.NewReader(body); err != nil {
			return nil, err
		}
	}
	return io.ReadAll(io.LimitReader(body, most))
}

// Write answers with a body. A client that has gone is nobody's error.
func Write(w http.ResponseWriter, status int, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body)
}

// Bytes answers with data that a browser will not interpret.
func Bytes(w http.ResponseWriter, data []byte) {
	Write(w, http.StatusOK, "application/octet-stream", data)
}

// Flush sends the next part of an answer that has no end, such as an event.
func Flush(w http.ResponseWriter, part []byte) error {
	if _, err := w.Write(part); err != nil {
		return err
	}
	return http.NewResponseController(w).Flush()
}
