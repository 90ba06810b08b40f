package gateway

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

const (
	probeTimeout   = 3 * time.Second
	probeInterval  = time.Second
	monitorsAtOnce = 4
)

// monitor is what operators see of a gateway: its health, metrics and log.
type monitor struct {
	Config
	registry *prometheus.Registry
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec

	probed  time.Time
	verdict error
}

func newMonitor(config Config) *monitor {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	with.NewCounterFunc(prometheus.CounterOpts{Name: "colonnade_gateway_sent_bytes_total", Help: "Bytes sent to members."},
		func() float64 { return float64(config.Transport.Counters().BytesSent) })
	with.NewCounterFunc(prometheus.CounterOpts{Name: "colonnade_gateway_received_bytes_total", Help: "Bytes received from members."},
		func() float64 { return float64(config.Transport.Counters().BytesReceived) })
	return &monitor{
		Config: config, registry: registry,
		requests: with.NewCounterVec(prometheus.CounterOpts{
			Name: "colonnade_gateway_requests_total", Help: "Puts and gets, by result: ok or the error's code.",
		}, []string{"route", "result"}),
		seconds: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "colonnade_gateway_request_seconds", Help: "How long puts and gets took.", Buckets: prometheus.ExponentialBuckets(0.01, 2, 14),
		}, []string{"route"}),
	}
}

func (m *monitor) register(mux *httpd.Mux) {
	metrics := promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
	mux.Handle("GET /metrics", monitorsAtOnce, func(w http.ResponseWriter, r *http.Request) error {
		metrics.ServeHTTP(w, r)
		return nil
	})
	mux.Handle("GET /healthz", monitorsAtOnce, func(w http.ResponseWriter, r *http.Request) error {
		if err := m.health(r.Context()); err != nil {
			return err
		}
		return httpd.JSON(w, http.StatusOK, map[string]string{"status": "ok"})
	})
	mux.HandleAs(httpd.Probe, "GET /health", 1, m.recentHealth)
}

// health asks the members just now, since a put needs a quorum of them.
func (m *monitor) health(request context.Context) error {
	ctx, cancel := context.WithTimeout(request, probeTimeout)
	defer cancel()
	if failures := m.Transport.Probe(ctx, m.Committee.Quorum()); len(failures) > m.Committee.Faults() {
		return cmp.Or[error](request.Err(), httpd.Errorf(http.StatusServiceUnavailable, "fewer than %d members answer: %s", m.Committee.Quorum(), failures))
	}
	return nil
}

// recentHealth reuses a verdict for a while, since anyone may ask. Its route runs
// one request at a time.
func (m *monitor) recentHealth(_ http.ResponseWriter, r *http.Request) error {
	if time.Since(m.probed) > probeInterval {
		m.verdict = m.health(context.WithoutCancel(r.Context()))
		m.probed = time.Now()
	}
	return m.verdict
}

type operation = func(context.Context, []byte) ([]byte, error)

func (m *monitor) observe(route string, do operation) operation {
	m.requests.WithLabelValues(route, "ok") // so that the series exists from the start
	return func(ctx context.Context, input []byte) ([]byte, error) {
		began, result := time.Now(), "ok"
		output, err := do(ctx, input)
		if answer, ok := errors.AsType[*httpd.Error](err); ok {
			result = answer.Code
			m.Log.Warn("a request failed", "route", route, "status", answer.Status, "reason", err)
		} else if err != nil {
			result = "cancelled"
		}
		m.requests.WithLabelValues(route, result).Inc()
		m.seconds.WithLabelValues(route).Observe(time.Since(began).Seconds())
		return output, err
	}
}
