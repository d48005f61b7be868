// Package metrics keeps the figures that the cache does not count itself, and
// offers all of a node's figures to Prometheus. No label holds a key.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ringfill/ringfill/internal/status"
)

// A Registry holds one node's metrics, and serves them.
type Registry struct {
	http.Handler
	problems    *prometheus.CounterVec
	reloads     *prometheus.CounterVec
	peerLatency *prometheus.HistogramVec
	peerErrors  *prometheus.CounterVec
}

// New returns a Registry that calls report at each scrape. problems names the
// causes that Problem may be given.
func New(report func() status.Report, problems []string) *Registry {
	counters := func(name, help, label string, values ...string) *prometheus.CounterVec {
		vector := prometheus.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, []string{label})
		for _, value := range values {
			vector.WithLabelValues(value) // a series that starts at zero shows its first increase
		}
		return vector
	}
	r := &Registry{
		problems:   counters("http_errors_total", "Requests answered with a problem, by its type.", "cause", problems...),
		reloads:    counters("reloads_total", "Attempts to reload the config.", "result", "ok", "failed"),
		peerErrors: counters("peer_request_errors_total", "Requests to other members that failed.", "op"),
		peerLatency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: prefix + "peer_request_duration_seconds", Help: "Time taken by requests to other members.", Buckets: latencyBounds(),
		}, []string{"op"}),
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(r.problems, r.reloads, r.peerErrors, r.peerLatency, reportCollector(report),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	// A process that is out of descriptors cannot read /proc, and its other metrics
	// are then wanted most.
	r.Handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
	return r
}

// Problem counts a request that was answered with a problem.
func (r *Registry) Problem(cause string) { r.problems.WithLabelValues(cause).Inc() }

// Reload counts a reload that ended in err.
func (r *Registry) Reload(err error) {
	result := "ok"
	if err != nil {
		result = "failed"
	}
	r.reloads.WithLabelValues(result).Inc()
}

// PeerCall records a request to another member. The member is no label, since
// addresses come and go without bound.
func (r *Registry) PeerCall(_, op string, took time.Duration, err error) {
	r.peerLatency.WithLabelValues(op).Observe(took.Seconds())
	if err != nil {
		r.peerErrors.WithLabelValues(op).Inc()
	}
}
