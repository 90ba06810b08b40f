package api

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/url"
	"strconv"

	"github.com/colonnade-da/colonnade/chain"
)

const longestEvent = 64 << 10

// Events yields what happens on the node once the loop over it has begun. The
// last pair that it yields holds the error that ended the stream. A node ends
// the stream of a reader that falls far behind, rather than leave events out.
// [Client.FollowEvents] goes on from there.
func (c *Client) Events(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if err := c.listen(ctx, "/v1/events", "", longestEvent, c.yieldEvents(yield)); !errors.Is(err, errEnough) {
			yield(Event{}, err)
		}
	}
}

func (c *Client) yieldEvents(yield func(Event, error) bool) func(message) error {
	return func(m message) error {
		if m.data == nil {
			return nil
		}
		event := Event{ID: m.id}
		err := c.decode(m, &event)
		if err == nil && !yield(event, nil) {
			return errEnough
		}
		return err
	}
}

// EventQuery says which events to follow. The zero value is all, from now on.
type EventQuery struct {
	// Chain, if set, limits the events to this chain.
	Chain string
	// From, if set, starts the stream with the present status of each of the chain's
	// blocks from this height on.
	From uint64
	// After, if set, is the ID of the last event that an earlier loop handled. It
	// takes the place of From.
	After string
	// Retrying, if set, is told why the client is about to reconnect.
	Retrying func(error)
}

// FollowEvents is like [Client.Events], but reconnects and resumes by itself. The
// node may no longer have the events that the client missed. It then sends the
// present status of each block that was not yet accepted, so an event can come
// twice. The loop ends only when the context does, or when the node gives a final
// refusal. Its last pair then holds the error.
func (c *Client) FollowEvents(ctx context.Context, query EventQuery) iter.Seq2[Event, error] {
	values := fromValues(query.From)
	if query.Chain != "" {
		values.Set("chain", query.Chain)
	}
	return func(yield func(Event, error) bool) {
		if err := c.keepListening(ctx, "/v1/events?"+values.Encode(), query.After, longestEvent, query.Retrying, c.yieldEvents(yield)); err != nil {
			yield(Event{}, err)
		}
	}
}

// BlobQuery says which blobs to follow.
type BlobQuery struct {
	Chain string
	// Namespace, if set, limits the blobs to this namespace.
	Namespace string
	// From is the first height. By default it is the next that the node accepts.
	From uint64
	// After, if set, is the last blob that an earlier loop handled, on this node or
	// any other. It takes the place of From.
	After chain.BlobID
	// Retrying, if set, is told why the client is about to reconnect.
	Retrying func(error)
}

// FollowBlobs yields the blobs of accepted blocks, each once and in order, and
// checks each against its id once more. It reconnects by itself, and waits for data
// that cannot be had just now. The loop ends only when the context does, or when the
// node gives a final refusal such as "pruned" or "invalid". Its last pair then holds
// the error.
func (c *Client) FollowBlobs(ctx context.Context, query BlobQuery) iter.Seq2[Blob, error] {
	values := fromValues(query.From)
	values.Set("namespace", query.Namespace)
	return func(yield func(Blob, error) bool) {
		last, lastID := query.After, ""
		if last.Height > 0 {
			lastID = fmt.Sprintf("%d.%d", last.Height, last.Record)
		}
		err := c.keepListening(ctx, chainPath(query.Chain)+"/blobs?"+values.Encode(), lastID, maxAnswer, query.Retrying, func(m message) error {
			if m.name != "blob" {
				return nil
			}
			var blob Blob
			if err := c.decode(m, &blob); err != nil {
				return err
			}
			switch id := blob.ID; {
			case !id.Matches(blob.Data) || query.Namespace != "" && blob.Namespace != query.Namespace:
				return final{c.wrong("a blob does not match its id or the namespace")}
			case last.Height > 0 && id.Chain != last.Chain:
				return final{fmt.Errorf("the blob %s is not of the chain %q", last, query.Chain)}
			case id.Height < last.Height || id.Height == last.Height && id.Record <= last.Record:
				return final{c.wrong("its blobs are out of order")}
			case !yield(blob, nil):
				return errEnough
			}
			last = blob.ID
			return nil
		})
		if err != nil {
			yield(Blob{}, err)
		}
	}
}

func fromValues(from uint64) url.Values {
	if from == 0 {
		return url.Values{}
	}
	return url.Values{"from": {strconv.FormatUint(from, 10)}}
}
