package metrics

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/ringfill/ringfill/internal/status"
)

// latencyBounds run from a file in the page cache to a load that times out.
func latencyBounds() []float64 {
	return []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}
}

// A Latency is a histogram of durations that the status report can read.
type Latency struct {
	bounds []float64
	counts []atomic.Uint64
	sum    atomic.Int64 // microseconds: a thousand loads at once would overflow nanoseconds in months
}

// NewLatency returns an empty histogram.
func NewLatency() *Latency {
	bounds := latencyBounds()
	return &Latency{bounds: bounds, counts: make([]atomic.Uint64, len(bounds)+1)}
}

// Observe counts one duration.
func (l *Latency) Observe(took time.Duration) {
	i, _ := slices.BinarySearch(l.bounds, took.Seconds())
	l.counts[i].Add(1)
	l.sum.Add(took.Microseconds())
}

// Report returns the counts so far.
func (l *Latency) Report() status.Histogram {
	h := status.Histogram{Bounds: l.bounds, SumSeconds: float64(l.sum.Load()) / 1e6}
	for i := range l.counts {
		h.Counts = append(h.Counts, l.counts[i].Load())
	}
	return h
}
