package host

import (
	"time"

	"github.com/ringfill/ringfill/host/internal/metrics"
	"github.com/ringfill/ringfill/internal/status"
)

func (n *Node) report() status.Report {
	r := status.Report{
		Version:       n.opt.Version,
		Ready:         n.ready.Load(),
		UptimeSeconds: int64(time.Since(n.started).Seconds()),
		Connections:   n.server.Connections(),
		ClientBytes:   n.server.Held(),
		Members:       n.members.report(),
		Groups:        map[string]status.Group{},
		Reload:        n.lastReload.Load(),
	}
	for name, g := range *n.groups.Load() {
		r.Groups[name] = g.report()
	}
	return r
}

func (g *group) report() status.Group {
	s, health := g.cache.Stats(), g.loader.Health()
	counts, recent := g.failures.Report()
	return status.Group{
		Entries: s.Entries, Bytes: s.Bytes, Memory: g.config.Memory, Payload: s.Payload,
		HotEntries: s.HotEntries, HotBytes: s.HotBytes,

		Hits: s.Hits, HotHits: s.HotHits, StaleHits: s.StaleHits, NegativeHits: s.NegativeHits, Misses: s.Misses,

		Collapsed: s.Collapsed, Loads: s.Loads, LoadErrors: s.LoadErrors, Refused: s.Refused, Filtered: s.Filtered,
		PeerFetches: s.PeerFetches, PeerErrors: s.PeerErrors, PeerRequests: s.PeerRequests,
		Inherited: s.Inherited, Evictions: s.Evictions, Puts: s.Puts, Deletes: s.Deletes, Flushes: s.Flushes,

		Loading: s.Loading, Queued: s.Queued, BackingOff: s.BackingOff,

		LoadLatency: g.latency.Report(),
		Loader: status.Loader{
			Kind: string(g.loader.Kind()), Version: g.loader.Version(),
			Healthy: health.Healthy, Instances: health.Instances, Restarts: health.Restarts, Denied: health.Denied,
			MemoryBytes: health.MemoryBytes, LastError: metrics.Summary(health.LastError),
		},
		Errors:       counts,
		RecentErrors: recent,
	}
}
