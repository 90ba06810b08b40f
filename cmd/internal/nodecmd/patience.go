package nodecmd

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/flow"
)

const (
	// flowingLead is how long a command may go on past its default timeout after its
	// data has stopped flowing.
	flowingLead  = 2 * time.Minute
	lookInterval = 30 * time.Second
)

// whileFlowing returns a context whose timeout is put off while data is on its way.
// That covers data between the command and the node, and data that the node is
// fetching over its own slow link.
func whileFlowing(ctx context.Context, client *api.Client, timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := flow.WithTimeout(ctx, timeout, flowingLead)
	client.HTTP = &http.Client{Transport: creditingTransport{client.HTTP.Transport}}
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		for broadcast.Wait(ctx, timeout-flowingLead, nil); ctx.Err() == nil; broadcast.Wait(ctx, lookInterval, nil) {
			status, _ := client.Status(ctx) // without an answer, the timeout holds
			if slices.ContainsFunc(status.Warnings, func(w api.Warning) bool { return w.Code == "slow_downlink" }) {
				flow.Credit(ctx, int(flowingLead.Seconds())*flow.SlowestRate)
			}
		}
	}()
	return ctx, func() { cancel(); <-watched }
}

// creditingTransport credits both bodies to the deadline of the request's context.
type creditingTransport struct{ inner http.RoundTripper } // nil for the default

func (t creditingTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	credit := func(bytes int) { flow.Credit(request.Context(), bytes) }
	if t.inner == nil {
		t.inner = http.DefaultTransport
	}
	counted := request.Clone(request.Context())
	if request.ContentLength > 0 {
		counted.Body = countedBody{request.Body, credit}
	}
	response, err := t.inner.RoundTrip(counted)
	if err == nil {
		response.Body = countedBody{response.Body, credit}
	}
	return response, err
}

type countedBody struct {
	io.ReadCloser
	count func(bytes int)
}

func (b countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.count(n)
	return n, err
}
