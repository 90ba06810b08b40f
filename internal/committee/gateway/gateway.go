// Package gateway serves the OP Stack's alt-DA routes over a committee: a put
// disperses, and a get retrieves. Start at [Run].
package gateway

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/internal/rollup/altda"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// Dispersals under way, counting those in their grace period, have at most this
// much data and this number, which is below the streams that a member allows.
const (
	dataAtOnce       = 256 << 20
	dispersalsAtOnce = 48
)

// Config describes a gateway.
type Config struct {
	Committee *committee.Committee
	Transport *committeenet.Transport
	Mode      savid.Mode
	// Expiry is how long after a put the members keep its data.
	Expiry time.Duration
	// Timeout is that of a [committee.Client].
	Timeout time.Duration
	// MaxSize bounds the data of one put or get.
	MaxSize int64
	Log     *slog.Logger
}

type gateway struct {
	Config
	client     *committee.Client
	dispersing *semaphore.Weighted
}

// Run answers requests until ctx ends.
func Run(ctx context.Context, server *httpd.Server, config Config) error {
	g := &gateway{
		Config:     config,
		client:     &committee.Client{Committee: config.Committee, Transport: config.Transport, Timeout: config.Timeout, MaxSize: config.MaxSize},
		dispersing: semaphore.NewWeighted(dataAtOnce),
	}
	running, stop := context.WithCancel(ctx)
	monitor, mux := newMonitor(config), httpd.NewMux()
	monitor.register(mux)
	altda.Backend{
		Kind: altda.Certificate, MaxSize: config.MaxSize,
		Put: monitor.observe("put", func(request context.Context, data []byte) ([]byte, error) { return g.put(running, request, data) }),
		Get: monitor.observe("get", g.get),
	}.Register(mux)
	err := server.Serve(running, mux, config.Log)
	stop()
	return errors.Join(err, g.dispersing.Acquire(context.WithoutCancel(ctx), dataAtOnce))
}

// put answers at the quorum. The grace period then outlives the request, though
// not the gateway.
func (g *gateway) put(running, request context.Context, data []byte) ([]byte, error) {
	weight := min(max(int64(len(data)), dataAtOnce/dispersalsAtOnce), dataAtOnce)
	if err := g.dispersing.Acquire(request, weight); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(running)
	certified, failed := make(chan *committee.Certificate, 1), make(chan error, 1)
	go func() {
		defer g.dispersing.Release(weight)
		defer cancel()
		if err := g.disperse(ctx, data, certified); err != nil {
			failed <- err
		}
	}()
	select {
	case certificate := <-certified:
		encoded, err := certificate.MarshalBinary()
		return append([]byte{altda.Certificate}, encoded...), err
	case err := <-failed:
		return nil, httpd.Errorf(http.StatusServiceUnavailable, "%s", err)
	case <-request.Done():
		cancel()
		return nil, request.Err()
	}
}

func (g *gateway) disperse(ctx context.Context, data []byte, certified chan<- *committee.Certificate) error {
	matrix, err := savid.NewMatrix(g.Mode, g.Committee.Columns(), data)
	if err != nil {
		return err
	}
	commitments, err := matrix.Commit(nil)
	if err != nil {
		return err
	}
	dispersal, err := g.client.Disperse(ctx, committee.Upload{
		Matrix: matrix, Commitments: commitments, Expiry: time.Now().Add(g.Expiry),
		Certified: func(certificate *committee.Certificate) { certified <- certificate },
	})
	if err == nil && len(dispersal.Failures) > 0 {
		g.Log.Warn("some members gave no receipt", "commitment", commitments.Commitment(), "reason", dispersal.Failures.String())
	}
	return err
}

func (g *gateway) get(ctx context.Context, payload []byte) ([]byte, error) {
	var certificate committee.Certificate
	if err := certificate.UnmarshalBinary(payload[1:]); err != nil {
		return nil, withStatus(err)
	}
	retrieval, err := g.client.Retrieve(ctx, &certificate)
	if err != nil {
		return nil, withStatus(err)
	}
	data, err := retrieval.Matrix.Bytes()
	if err != nil {
		return nil, httpd.Errorf(http.StatusUnprocessableEntity, "%s", err)
	}
	return data, nil
}

// withStatus keeps 404, which a rollup takes as final, for what is provably invalid.
func withStatus(err error) error {
	status := http.StatusServiceUnavailable
	switch {
	case errors.Is(err, committee.ErrInvalid):
		status = http.StatusNotFound
	case errors.Is(err, committee.ErrExpired):
		status = http.StatusGone
	case errors.Is(err, committee.ErrTooLarge):
		status = http.StatusRequestEntityTooLarge
	case errors.Is(err, errors.ErrUnsupported):
		status = http.StatusBadRequest
	}
	return httpd.Errorf(status, "%s", err)
}
