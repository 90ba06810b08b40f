package nodecmd

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

// slowNode takes an hour over any answer but its status, in synthetic time.
type slowNode struct {
	perSecond int
	warning   string
}

func (n slowNode) RoundTrip(r *http.Request) (*http.Response, error) {
	if strings.HasSuffix(r.URL.Path, "/status") {
		status := `{"role":"light","network":"n","chains":{},"warnings":[{"code":"` + n.warning + `"}]}`
		return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(status))}, nil
	}
	body, writer := io.Pipe()
	go func() {
		for second := 0; second < 3600 && r.Context().Err() == nil; second += 10 {
			broadcast.Wait(r.Context(), 10*time.Second, nil)
			_, _ = writer.Write(make([]byte, 10*n.perSecond)) // the reader takes all
		}
		_ = writer.CloseWithError(context.Cause(r.Context()))
	}()
	return &http.Response{StatusCode: http.StatusOK, Body: body}, nil
}

func TestTheDefaultTimeoutEndsOnlyACommandWhoseDataHasStopped(t *testing.T) {
	for node, ends := range map[slowNode]bool{{0, "other"}: true, {1 << 10, "other"}: true, {20 << 10, "other"}: false, {0, "slow_downlink"}: false} {
		bubble.Run(t, func(t *testing.T) {
			client, _ := api.NewClient("127.0.0.1:7700", "")
			client.HTTP = &http.Client{Transport: node}
			ctx, cancel := whileFlowing(t.Context(), client, Slow)
			defer cancel()
			_, err := client.FraudProof(ctx, "main")
			if ended := errors.Is(context.Cause(ctx), context.DeadlineExceeded); ended != ends {
				t.Errorf("%+v: got %v", node, err)
			}
		})
	}
}
