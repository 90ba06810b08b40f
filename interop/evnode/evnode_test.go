package evnode

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/celestiaorg/go-square/v3/share"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
	"github.com/colonnade-da/colonnade/interop/internal/guide"
)

func TestMain(m *testing.M) { binaries.Main(m) }

// ev-node acts on these texts in an error.
const (
	future   = "given height is from the future"
	notFound = "blob: not found"
	tooLarge = "blob: over size limit"
)

const (
	// maxSubmission is the most data that ev-node puts into one call.
	maxSubmission = 5 << 20
	// patience bounds each wait, on however slow a machine.
	patience = 3 * time.Minute
)

var headers, data = namespace("my-headers"), namespace("my-data")

// retry calls until there is no error, as ev-node does.
func retry[T any](t *testing.T, what string, call func() (T, error)) T {
	t.Helper()
	for giveUp := time.Now().Add(patience); ; time.Sleep(200 * time.Millisecond) {
		value, err := call()
		if err == nil {
			return value
		} else if time.Now().After(giveUp) || strings.Contains(err.Error(), notFound) || strings.Contains(err.Error(), tooLarge) {
			t.Fatalf("%s: %v", what, err)
		}
	}
}

func submit(t *testing.T, c *client, blobs ...*blob) uint64 {
	t.Helper()
	return retry(t, "submit", func() (uint64, error) { return c.blob.Submit(t.Context(), blobs, map[string]any{"gas_price": 0.002}) })
}

func getAll(t *testing.T, c *client, height uint64, in ...share.Namespace) []*blob {
	t.Helper()
	return retry(t, fmt.Sprint("read height ", height), func() ([]*blob, error) { return c.blob.GetAll(t.Context(), height, in) })
}

// wantError checks that an error has the given words, and no other text that ev-node acts on.
func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an error with %q", err, words)
	}
	for _, signal := range []string{future, notFound, tooLarge} {
		if signal != words && strings.Contains(err.Error(), signal) {
			t.Errorf("ev-node would act on %q in: %v", signal, err)
		}
	}
}

// address returns the URL in the guide's flags for the aggregator (WRITE) or a follower (READ).
func address(t *testing.T, variable, url string) string {
	t.Helper()
	return guide.Command(t, `--evnode.da.address "$`+variable, map[string]string{variable: url})[1]
}

func TestAnAggregatorAndAFollower(t *testing.T) {
	nodes := guide.StartNodes(t)
	aggregator, follower := dial(t, address(t, "WRITE", nodes.Write), ""), dial(t, address(t, "READ", nodes.Read), "")

	// There is a blob for each rollup header. Their sizes cross the ends of the first two shares.
	var small []*blob
	for size := 1; size < 1000; size += 3 {
		small = append(small, newBlob(headers, size))
	}
	middling, largest := newBlob(data, 33_000), newBlob(data, maxSubmission)
	first, last := submit(t, aggregator, append(slices.Clone(small), middling)...), submit(t, aggregator, largest)

	t.Run("a follower reads each blob once, in order, from height 0", func(t *testing.T) {
		var got []*blob
		for height := range last + 1 {
			got = slices.Concat(got, getAll(t, follower, height, headers), getAll(t, follower, height, data))
		}
		if want := append(slices.Clone(small), middling, largest); !reflect.DeepEqual(got, want) {
			t.Errorf("it read %d blobs, which differ from the %d that were sent", len(got), len(want))
		}
		if together := getAll(t, follower, first, headers, data); len(together) != len(small)+1 {
			t.Errorf("the height of a submission of %d blobs has %d", len(small)+1, len(together))
		}
	})
	t.Run("headers", func(t *testing.T) {
		getAll(t, follower, last, headers)
		for _, head := range []*header{must(follower.header.NetworkHead(t.Context())), must(follower.header.LocalHead(t.Context()))} {
			if head.Height < last || head.Header.Height != head.Height || head.Header.ChainID != "rollup" {
				t.Errorf("after height %d was read, the head is %+v", last, head)
			}
		}
		early, late := must(follower.header.GetByHeight(t.Context(), first)), must(follower.header.GetByHeight(t.Context(), last))
		if same := must(aggregator.header.GetByHeight(t.Context(), first)); *same != *early || !early.Header.Time.Before(late.Header.Time) {
			t.Errorf("the follower has %+v and then %+v, and the aggregator %+v", early, late, same)
		}
	})
	t.Run("one blob by its commitment", func(t *testing.T) {
		getAll(t, follower, first, data)
		if got := must(follower.blob.Get(t.Context(), first, data, middling.Commitment)); !reflect.DeepEqual(got, middling) {
			t.Errorf("got a blob of %d bytes with the commitment %x", len(got.Data), got.Commitment)
		}
		proof := must(follower.blob.GetProof(t.Context(), first, data, middling.Commitment))
		for commitment, want := range map[string]bool{string(middling.Commitment): true, string(largest.Commitment): false} {
			if got := must(follower.blob.Included(t.Context(), first, data, proof, []byte(commitment))); got != want {
				t.Errorf("Included says %v of %x", got, commitment)
			}
		}
		_, err := follower.blob.Get(t.Context(), first, data, largest.Commitment)
		wantError(t, err, notFound)
	})
	t.Run("a height that is not reached", func(t *testing.T) {
		for _, c := range []*client{aggregator, follower} {
			_, err := c.blob.GetAll(t.Context(), last+1_000_000, []share.Namespace{data})
			wantError(t, err, future)
			_, err = c.header.GetByHeight(t.Context(), last+1_000_000)
			wantError(t, err, future)
		}
	})
	t.Run("submissions that are refused", func(t *testing.T) {
		_, err := follower.blob.Submit(t.Context(), small, nil)
		wantError(t, err, "no producer")
		_, err = aggregator.blob.Submit(t.Context(), slices.Repeat([]*blob{largest}, 7), nil)
		wantError(t, err, tooLarge)
	})
	t.Run("data out of reach is no empty height", func(t *testing.T) {
		unread := submit(t, aggregator, newBlob(data, 1<<20))
		retry(t, "wait until it is accepted", func() (*header, error) { return follower.header.GetByHeight(t.Context(), unread) })
		nodes.Producer.Stop()
		nodes.Full.Stop()
		_, err := follower.blob.GetAll(t.Context(), unread, []share.Namespace{data})
		wantError(t, err, "")
	})
}

func TestTokens(t *testing.T) {
	const token, readToken = "a-token-for-this-test", "a-token-that-only-reads"
	url := address(t, "WRITE", guide.StartNodes(t, "--api-token", token, "--api-read-token", readToken).Write)
	sent, reader := newBlob(data, 100), dial(t, url, readToken)
	if got := getAll(t, reader, submit(t, dial(t, url, token), sent), data); !reflect.DeepEqual(got, []*blob{sent}) {
		t.Errorf("the read token gets %d blobs, and not the one that was sent", len(got))
	}
	_, err := reader.blob.Submit(t.Context(), []*blob{sent}, nil)
	wantError(t, err, "token")
	for _, wrong := range []string{"", "not-" + token} {
		_, err := dial(t, url, wrong).header.NetworkHead(t.Context())
		wantError(t, err, "401")
	}
}
