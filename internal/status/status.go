// Package status declares the JSON of GET /v1/status, which a node writes and
// the status command reads. Every figure is the answering node's own.
package status

import "time"

// A Report is the state of one node.
type Report struct {
	Version       string           `json:"version"`
	Ready         bool             `json:"ready"`
	UptimeSeconds int64            `json:"uptime_seconds"`
	Connections   int              `json:"connections"`
	ClientBytes   int64            `json:"client_bytes"` // held for request bodies and slow readers
	Members       []Member         `json:"members"`      // a single node lists itself
	Groups        map[string]Group `json:"groups"`
	Reload        *Reload          `json:"reload,omitempty"` // nil before the first
}

// A Member is one node of the cluster, as the answering node sees it.
type Member struct {
	URL     string  `json:"url"`
	Self    bool    `json:"self"`
	State   string  `json:"state"`
	Weight  int     `json:"weight"`
	Share   float64 `json:"share"`   // of the ring, from 0 to 1
	Pending int     `json:"pending"` // invalidations that it has yet to confirm
}

// A Reload is the outcome of the latest attempt to reload the config.
type Reload struct {
	Time         time.Time `json:"time"`
	Error        string    `json:"error,omitempty"`
	NeedsRestart []string  `json:"needs_restart,omitempty"` // changed settings that are not in force
}

// A Group holds the gauges and counters of cache.Stats, and the loader's health.
type Group struct {
	Entries    int64 `json:"entries"`
	Bytes      int64 `json:"bytes"`
	Memory     int64 `json:"memory"` // the budget for Bytes
	Payload    int64 `json:"payload_bytes"`
	HotEntries int64 `json:"hot_entries"`
	HotBytes   int64 `json:"hot_bytes"`

	Hits         uint64 `json:"hits"`
	HotHits      uint64 `json:"hot_hits"`
	StaleHits    uint64 `json:"stale_hits"`
	NegativeHits uint64 `json:"negative_hits"`
	Misses       uint64 `json:"misses"`

	Collapsed    uint64 `json:"collapsed"`
	Loads        uint64 `json:"loads"`
	LoadErrors   uint64 `json:"load_errors"`
	Refused      uint64 `json:"refused"`
	Filtered     uint64 `json:"filtered"`
	PeerFetches  uint64 `json:"peer_fetches"`
	PeerErrors   uint64 `json:"peer_errors"`
	PeerRequests uint64 `json:"peer_requests"`
	Inherited    uint64 `json:"inherited"`
	Evictions    uint64 `json:"evictions"`
	Puts         uint64 `json:"puts"`
	Deletes      uint64 `json:"deletes"`
	Flushes      uint64 `json:"flushes"`

	Loading    int  `json:"loading"`
	Queued     int  `json:"queued"`
	BackingOff bool `json:"backing_off"`

	LoadLatency  Histogram         `json:"load_latency"`
	Loader       Loader            `json:"loader"`
	Errors       map[string]uint64 `json:"errors"`        // failed loads and writes, by cause
	RecentErrors []Failure         `json:"recent_errors"` // newest first
}

// A Histogram counts durations.
type Histogram struct {
	// Counts[i] is how many took at most Bounds[i] seconds and more than the
	// bound before. The last count, which has no bound, is of all the slower.
	Bounds     []float64 `json:"bounds"`
	Counts     []uint64  `json:"counts"`
	SumSeconds float64   `json:"sum_seconds"`
}

// A Loader is the health of a group's loader.
type Loader struct {
	Kind        string `json:"kind"`
	Version     string `json:"version"`
	Healthy     bool   `json:"healthy"`
	Instances   int    `json:"instances"`
	Restarts    uint64 `json:"restarts"`
	Denied      uint64 `json:"denied"`
	MemoryBytes int64  `json:"memory_bytes"`
	LastError   string `json:"last_error,omitempty"`
}

// A Failure is a load or write that failed, or a run of them with one message.
type Failure struct {
	Time    time.Time `json:"time"`
	Key     string    `json:"key"`
	Cause   string    `json:"cause"`
	Message string    `json:"message"`
	Count   int       `json:"count"`
}
