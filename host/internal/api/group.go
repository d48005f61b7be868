package api

import (
	"context"
	"sync"
	"time"

	"github.com/ringfill/ringfill/cache"
)

// maxBatches is how many batches a group works on at once. Each may hold
// cache.MaxBatchBytes before the server's ledger has seen it.
const maxBatches = 32

// A Group is a cache group as the routes see it.
type Group struct {
	cache        *cache.Group
	maxValue     int64
	timeout      time.Duration
	onWriteError func(key string, err error)
	batches      chan struct{}
	// inUse is read-locked during each call of cache that may wait, and locked for
	// good by Retire. Hits pass it by: a closed group merely has none.
	inUse sync.RWMutex
}

// NewGroup serves g, which has the options o. onWriteError hears of each write
// that failed for a reason that clients are not told.
func NewGroup(g *cache.Group, o cache.Options, onWriteError func(key string, err error)) *Group {
	maxValue := o.MaxValue
	if !o.WriteThrough {
		maxValue = min(maxValue, o.Memory) // a larger value would be accepted and kept nowhere
	}
	return &Group{cache: g, maxValue: maxValue, timeout: o.Timeout, onWriteError: onWriteError, batches: make(chan struct{}, maxBatches)}
}

// Retire waits for the requests that are using g, after which its cache may be
// closed. Call it once Apply has put settings without g in force.
func (g *Group) Retire() { g.inUse.Lock() }

// useGroup calls use with the request's group, or with its successor if a
// reload has retired it since the request began.
func (r *request) useGroup(use func(context.Context, *Group)) bool {
	for !r.group.inUse.TryRLock() {
		r.settings = r.handler.settings.Load()
		if !r.findGroup(r.groupName) {
			return false
		}
	}
	defer r.group.inUse.RUnlock()
	use(cache.WithTraceparent(r.Context(), validTraceparent(r.traceparent)), r.group)
	return true
}
