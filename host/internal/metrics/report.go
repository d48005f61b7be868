package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/ringfill/ringfill/internal/status"
)

const prefix = "ringfill_"

// A reportCollector turns a status report into metrics, so that the two always
// agree and a hit counts in one place only.
type reportCollector func() status.Report

// Describe sends nothing, which tells the registry that the series vary.
func (reportCollector) Describe(chan<- *prometheus.Desc) {}

func (report reportCollector) Collect(out chan<- prometheus.Metric) {
	r := report()
	node := series{out: out}
	node.with("version", r.Version).gauge("build_info", "Always 1; the label names the version.", 1)
	node.gauge("ready", "Whether the node takes traffic.", truth(r.Ready))
	node.gauge("connections", "Open client connections.", int64(r.Connections))
	node.gauge("client_bytes", "Memory held for request bodies and slow readers.", r.ClientBytes)
	node.gauge("last_reload_successful", "Whether the latest reload succeeded; 1 before the first.", truth(r.Reload == nil || r.Reload.Error == ""))

	states, pending := map[string]int64{}, 0
	for _, m := range r.Members {
		states[m.State]++
		pending += m.Pending
	}
	for state, n := range states {
		node.with("state", state).gauge("members", "Members of the cluster, this node included.", n)
	}
	node.gauge("pending_invalidations", "Invalidations that other members have yet to confirm.", int64(pending))

	for name, g := range r.Groups {
		collectReads(node.with("group", name), g)
		collectMemory(node.with("group", name), g)
		collectLoader(node.with("group", name), g)
	}
}

func collectReads(s series, g status.Group) {
	for tier, n := range map[string]uint64{"memory": g.Hits, "hot": g.HotHits, "stale": g.StaleHits, "negative": g.NegativeHits} {
		s.with("tier", tier).counter("hits_total", "Reads answered without waiting.", n)
	}
	s.counter("misses_total", "Reads that waited for a peer or the loader.", g.Misses)
	s.counter("collapsed_total", "Waits that shared another caller's load or fetch.", g.Collapsed)
	for tier, n := range map[string]uint64{"peer": g.PeerFetches, "loader": g.Loads} {
		s.with("tier", tier).counter("fills_total", "Keys asked of another member or of the loader, to fill a miss.", n)
	}
	s.counter("peer_unanswered_total", "Keys that another member was asked for and did not answer.", g.PeerErrors)
	s.counter("peer_served_total", "Keys that other members asked of this node.", g.PeerRequests)
	for op, n := range map[string]uint64{"put": g.Puts, "delete": g.Deletes, "flush": g.Flushes} {
		s.with("op", op).counter("writes_total", "Writes that clients sent to this node.", n)
	}
}

func collectMemory(s series, g status.Group) {
	s.gauge("entries", "Entries held, hot copies and absences included.", g.Entries)
	s.gauge("bytes", "What the entries cost, bookkeeping included.", g.Bytes)
	s.gauge("budget_bytes", "The group's memory setting.", g.Memory)
	s.gauge("payload_bytes", "The keys and values among the bytes.", g.Payload)
	s.gauge("hot_entries", "The hot copies among the entries.", g.HotEntries)
	s.gauge("hot_bytes", "The hot copies among the bytes.", g.HotBytes)
	s.counter("evictions_total", "Entries that left for want of memory.", g.Evictions)
	s.counter("inherited_total", "Entries taken over from other members.", g.Inherited)
}

func collectLoader(s series, g status.Group) {
	s.histogram("load_duration_seconds", "Time taken by the loader's loads.", g.LoadLatency)
	for cause, n := range g.Errors {
		s.with("cause", cause).counter("loader_errors_total", "Loads and writes that failed.", n)
	}
	s.counter("loads_refused_total", "Loads refused by a full queue or by back-off.", g.Refused)
	s.counter("loads_filtered_total", "Loads spared by known_keys.", g.Filtered)
	s.gauge("loads_running", "Loads and writes running now.", int64(g.Loading))
	s.gauge("loads_queued", "Loads and writes waiting for their turn.", int64(g.Queued))
	s.gauge("backing_off", "Whether a failing origin is being spared.", truth(g.BackingOff))
	s.gauge("loader_healthy", "Whether the loader can take loads.", truth(g.Loader.Healthy))
	s.gauge("loader_instances", "Running wasm instances or plugin processes.", int64(g.Loader.Instances))
	s.gauge("loader_memory_bytes", "Memory held by wasm instances.", g.Loader.MemoryBytes)
	s.counter("loader_restarts_total", "Instances and processes lost to a crash or a stall.", g.Loader.Restarts)
	s.counter("loader_denied_calls_total", "Host calls outside the grants.", g.Loader.Denied)
}

// A series sends metrics that share some labels.
type series struct {
	out           chan<- prometheus.Metric
	names, values []string
}

func (s series) with(name, value string) series {
	n := len(s.names)
	return series{s.out, append(s.names[:n:n], name), append(s.values[:n:n], value)}
}

func (s series) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(prefix+name, help, s.names, nil)
}

func (s series) gauge(name, help string, value int64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.GaugeValue, float64(value), s.values...)
}

func (s series) counter(name, help string, value uint64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.CounterValue, float64(value), s.values...)
}

func (s series) histogram(name, help string, h status.Histogram) {
	var total uint64
	buckets := map[float64]uint64{}
	for i, n := range h.Counts {
		if total += n; i < len(h.Bounds) {
			buckets[h.Bounds[i]] = total
		}
	}
	s.out <- prometheus.MustNewConstHistogram(s.describe(name, help), total, h.SumSeconds, buckets, s.values...)
}

func truth(b bool) int64 {
	if b {
		return 1
	}
	return 0
}
