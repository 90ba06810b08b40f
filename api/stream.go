package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

const (
	// A node sends something at least every 15 s.
	silenceLimit = time.Minute
	// The pause before reconnecting doubles from the first to the longest.
	firstPause   = 100 * time.Millisecond
	longestPause = 10 * time.Second
)

var (
	errSilent = errors.New("the node's stream has gone silent")
	// errEnough ends a stream whose consumer has left its loop.
	errEnough = errors.New("enough")
)

// final marks an error that reconnecting would not mend.
type final struct{ error }

// A message is one server-sent event. It has no data if it only sets the id.
type message struct {
	name, id string
	data     []byte
}

// watched is a reader that gives up on a connection after silenceLimit without data.
// Only the time spent in Read counts, so a slow consumer does no harm.
type watched struct {
	io.Reader
	timer *time.Timer
}

func (w watched) Read(data []byte) (int, error) {
	w.timer.Reset(silenceLimit)
	defer w.timer.Stop()
	return w.Reader.Read(data)
}

// listen passes on the messages of one connection, and returns why it ended.
func (c *Client) listen(ctx context.Context, path, lastID string, longestLine int, hear func(message) error) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer func() {
		if errors.Is(err, context.Canceled) {
			err = context.Cause(ctx)
		}
	}()
	// A node that is busy lets a request wait for a minute before it says so.
	timer := time.AfterFunc(2*silenceLimit, func() { cancel(errSilent) })
	defer timer.Stop()
	stream, err := c.open(ctx, path, nil, "Last-Event-ID", lastID)
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }()
	lines := bufio.NewReader(watched{stream, timer})
	for m := (message{}); ; {
		line, err := c.readLine(lines, longestLine)
		if err != nil {
			return err
		}
		field, value, _ := bytes.Cut(line, []byte(":"))
		switch value = bytes.TrimPrefix(value, []byte(" ")); {
		case string(field) == "event":
			m.name = string(value)
		case string(field) == "id":
			m.id = string(value)
		case string(field) == "data":
			m.data = value
		case len(line) == 0: // only now is the message known to be whole
			if err := hear(m); err != nil {
				return err
			}
			m = message{}
		}
	}
}

// readLine reads a line that may be as long as a blob. A [bufio.Scanner] would
// search such a line from its start again after every read.
func (c *Client) readLine(lines *bufio.Reader, longest int) (line []byte, err error) {
	for err = bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull); {
		var part []byte
		part, err = lines.ReadSlice('\n')
		if line = append(line, part...); len(line) > longest {
			return nil, final{c.wrong("a line has more than %d bytes", longest)}
		}
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return bytes.TrimRight(line, "\r\n"), err
}

// keepListening is like [Client.listen], but reconnects and resumes after the last
// message. It returns nil if hear returns errEnough.
func (c *Client) keepListening(ctx context.Context, path, lastID string, longestLine int, retrying func(error), hear func(message) error) error {
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		err := c.listen(ctx, path, lastID, longestLine, func(m message) error {
			if m.name == "refusal" {
				return c.refusalIn(m)
			}
			if m.data != nil {
				if err := hear(m); err != nil {
					return err
				}
				pause = firstPause
			}
			if m.id != "" {
				lastID = m.id
			}
			return nil
		})
		ended, isFinal := errors.AsType[final](err)
		refusal, isRefusal := errors.AsType[*Error](err)
		switch {
		case errors.Is(err, errEnough):
			return nil
		case isFinal:
			return ended.error
		case isRefusal && refusal.HTTPStatus < http.StatusInternalServerError && refusal.HTTPStatus != http.StatusTooManyRequests:
			return err
		case retrying != nil && ctx.Err() == nil:
			retrying(err)
		}
		if !broadcast.Wait(ctx, pause, nil) {
			return ctx.Err()
		}
	}
}

// refusalIn returns the error with which a node ended a stream that had begun.
func (c *Client) refusalIn(m message) error {
	refusal := &Error{HTTPStatus: http.StatusServiceUnavailable}
	if err := c.decode(m, refusal); err != nil {
		return err
	}
	if status, ok := map[string]int{"pruned": http.StatusGone, "invalid": http.StatusConflict, "not_found": http.StatusNotFound}[refusal.Code]; ok {
		refusal.HTTPStatus = status
	}
	refusal.Message = fmt.Sprint("the node ended the stream: ", refusal.Message)
	return refusal
}

func (c *Client) decode(m message, into any) error {
	if err := json.Unmarshal(m.data, into); err != nil {
		return final{c.wrong("%w", err)}
	}
	return nil
}
