package telemetry

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/colonnade-da/colonnade/das"
)

const prefix = "colonnade_"

var sourceNames = [...]string{das.FromCustodian: "custodian", das.FromHolder: "holder", das.FromSamples: "samples"}

// Metrics are one node's. Each node has a registry of its own, since several
// may share a process.
type Metrics struct {
	Registry *prometheus.Registry
	factory  promauto.Factory
}

// NewMetrics returns a registry with the metrics of the Go runtime and process.
func NewMetrics() Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return Metrics{registry, promauto.With(registry)}
}

// Gauge adds a metric that is read when asked for.
func (m Metrics) Gauge(name, help string, read func() int64) {
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + name, Help: help}, func() float64 { return float64(read()) })
}

// Total is Gauge for a value that only grows.
func (m Metrics) Total(name, help string, read func() int64) {
	m.factory.NewCounterFunc(prometheus.CounterOpts{Name: prefix + name, Help: help}, func() float64 { return float64(read()) })
}

// Chain is the metrics of one chain, which all carry its name as a label.
type Chain struct {
	Metrics
	Latency                    prometheus.Histogram
	Downloaded, Proofs         prometheus.Counter
	CopiesPlaced, CopiesMissed prometheus.Counter
	Samples, Rebuilds          [len(sourceNames)]prometheus.Counter // by [das.Source]
}

// Chain adds a chain's metrics.
func (m Metrics) Chain(name string) Chain {
	m.factory = promauto.With(prometheus.WrapRegistererWith(prometheus.Labels{"chain": name}, m.Registry))
	counter := func(name, help string, labels prometheus.Labels) prometheus.Counter {
		return m.factory.NewCounter(prometheus.CounterOpts{Name: prefix + name, Help: help, ConstLabels: labels})
	}
	const placementHelp = "Copies of chunk groups that were to be placed with custodians."
	c := Chain{
		Metrics: m,
		Latency: m.factory.NewHistogram(prometheus.HistogramOpts{
			Name: prefix + "sample_latency_seconds", Help: "From receiving a header to its block being available.",
			Buckets: prometheus.ExponentialBuckets(1.0/64, 2, 13),
		}),
		Downloaded:   counter("downloaded_bytes_total", "Payload received while sampling or rebuilding.", nil),
		Proofs:       counter("fraud_proofs_total", "Fraud proofs that convicted the chain, or lowered the height of its conviction.", nil),
		CopiesPlaced: counter("placements_total", placementHelp, prometheus.Labels{"result": "placed"}),
		CopiesMissed: counter("placements_total", placementHelp, prometheus.Labels{"result": "missed"}),
	}
	for source, label := range sourceNames {
		c.Samples[source] = counter("samples_total", "Verified samples, by who sent them.", prometheus.Labels{"source": label})
		c.Rebuilds[source] = counter("rebuilds_total", "Whole blocks obtained, by the last resort that it took.", prometheus.Labels{"source": label})
	}
	return c
}

// Placed counts a placement.
func (c Chain) Placed(placement das.Placement) {
	c.CopiesPlaced.Add(float64(placement.Placed))
	c.CopiesMissed.Add(float64(placement.Wanted - placement.Placed))
}
