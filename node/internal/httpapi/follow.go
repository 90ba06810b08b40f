package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/node/internal/blobs"
	"github.com/colonnade-da/colonnade/node/internal/records"
)

// A position is the next record that a subscriber wants. An event's id names what
// came just before: HEIGHT.RECORD for a blob, and HEIGHT for a whole block.
type position struct{ height, record uint64 }

func (p position) id() string {
	if p.record == 0 {
		return fmt.Sprint(p.height - 1)
	}
	return fmt.Sprintf("%d.%d", p.height, p.record-1)
}

func positionAfter(id string) (position, error) {
	heightText, recordText, inBlock := strings.Cut(id, ".")
	height, err := strconv.ParseUint(heightText, 10, 64)
	if err == nil && height < chain.MaxHeight && !inBlock {
		return position{height + 1, 0}, nil
	}
	if record, failure := strconv.ParseUint(recordText, 10, 32); err == nil && failure == nil && height > 0 && height <= chain.MaxHeight {
		return position{height, record + 1}, nil
	}
	return position{}, badRequest("the Last-Event-ID must be HEIGHT or HEIGHT.RECORD, not %.80q", id)
}

func startOf(f *Chain, r *http.Request) (start position, err error) {
	query, err := queryOf(r)
	switch id := r.Header.Get("Last-Event-ID"); {
	case err != nil:
	case id != "": // a browser that reconnects repeats its query, so the id takes precedence
		start, err = positionAfter(id)
	case query.Has("from"):
		start.height, err = number("from", query.Get("from"), chain.MaxHeight)
	case f.Records.Progress().Anchor == 0:
		err = fmt.Errorf("%w: it has not chosen the block to start from", records.ErrNotReached)
	default:
		start.height = f.frontier()
	}
	return start, err
}

// follow streams a namespace's blobs, block by block as they are accepted. It
// never passes over a block: if it cannot read one, it says why and ends.
func (n *Node) follow(f *Chain, w http.ResponseWriter, r *http.Request) error {
	namespace, err := namespaceOf(r)
	if err != nil {
		return err
	}
	next, err := startOf(f, r)
	if err != nil {
		return err
	}
	if _, err := f.acceptedSize(next.height); err != nil && !errors.Is(err, blobs.ErrNotAccepted) {
		return err
	}
	for stream := httpd.OpenStream(w, r, next.id()); stream.Open(); {
		changed := f.Records.Changed()
		if err := n.sendBlock(stream, f, namespace, next); errors.Is(err, blobs.ErrNotAccepted) {
			stream.Wait(changed)
		} else if err != nil {
			stream.Send("refusal", "", httpd.Refusal(r.Context(), classify(err)))
			break
		} else {
			next = position{next.height + 1, 0}
		}
	}
	return nil
}

func (n *Node) sendBlock(stream *httpd.Stream, f *Chain, namespace string, from position) error {
	size, err := f.acceptedSize(from.height)
	if err != nil {
		return err
	}
	var found []api.Blob
	if size > 0 {
		if stream.During(func(ctx context.Context) { err = n.streaming.Acquire(ctx, size) }); err != nil {
			return err
		}
		defer n.streaming.Release(size)
		if stream.During(func(ctx context.Context) { found, err = f.acceptedBlobs(ctx, from.height, namespace) }); err != nil {
			return err
		}
	}
	for _, blob := range found {
		if record := uint64(blob.ID.Record); record >= from.record && stream.Open() {
			stream.Send("blob", position{from.height, record + 1}.id(), blob)
		}
	}
	// Every block gets an event, even one with no blobs in the namespace. Otherwise
	// the last id of a quiet namespace would come to name a pruned block, and the
	// subscriber could not resume from it.
	if stream.Open() {
		stream.Send("block", position{from.height + 1, 0}.id(), map[string]uint64{"height": from.height})
	}
	return nil
}
