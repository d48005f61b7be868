package cache

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringfill/ringfill/cache/internal/store"
)

// A Group is a named space of keys with one Getter and one memory budget.
// Its methods are safe for concurrent use.
type Group struct {
	name    string
	getter  Getter
	opt     Options
	log     *slog.Logger
	lineage *lineage

	owned   *store.Store
	stripes [stripeCount]stripe
	gate    *gate
	backoff backoff
	known   *knownKeys // nil without Options.KnownKeys
	count   counters
	swept   instant // belongs to the sweeping goroutine

	// These serve only in a cluster.
	hot    *hotCopies
	fence  *fence       // the lineage's
	awake  atomic.Int64 // the instant at which the process was last seen to run
	waking sync.Mutex

	ctx        context.Context // ends with Close
	cancel     context.CancelFunc
	background sync.WaitGroup
}

// NewGroup returns a group whose misses getter fills. Close it when done.
func NewGroup(name string, getter Getter, o Options) (*Group, error) {
	if name == "" {
		return nil, errors.New("a group needs a name")
	}
	if err := o.validate(name, getter); err != nil {
		return nil, fmt.Errorf("group %q: %w", name, err)
	}
	line := lineageOf(o)
	o.Replaces = nil // so that it can be collected
	g := &Group{
		name:    name,
		getter:  getter,
		opt:     o,
		log:     o.Logger,
		lineage: line,
		fence:   line.fence,
		owned:   store.New(store.Config{Budget: o.Memory, Adaptive: o.Eviction == Adaptive, OnEvict: o.OnEvict}),
		gate:    newGate(o.MaxLoads),
	}
	if g.log == nil {
		g.log = slog.New(slog.DiscardHandler)
	}
	g.ctx, g.cancel = context.WithCancel(context.Background())
	if lister, ok := getter.(KeyLister); ok && o.KnownKeys > 0 {
		g.known = newKnownKeys(lister, o.KnownKeys, g.log)
	}
	if o.Cluster != nil {
		g.hot = newHotCopies(g.owned, o)
	}
	g.swept = g.now()
	g.awake.Store(int64(g.now()))

	line.join(g)
	if g.known != nil {
		g.background.Go(func() { g.known.run(g.ctx) })
	}
	if o.Cluster != nil {
		g.background.Go(func() { g.every(pulse, func() { g.checkAwake(g.now()) }) })
	}
	g.background.Go(func() { g.every(sweepEvery, g.sweep) })
	return g, nil
}

// Name returns the group's name.
func (g *Group) Name() string { return g.name }

// Close fails the loads in flight and frees the group's memory. A Result that
// Peek has returned stays valid until its Buffer is released.
func (g *Group) Close() {
	g.cancel()
	g.background.Wait()
	g.owned.Close()
	if g.hot != nil {
		g.hot.store.Close()
	}
	g.lineage.leave(g)
}

func (g *Group) every(period time.Duration, do func()) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-g.ctx.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}

// check refuses a bad key, and any key once the group is closed.
func (g *Group) check(key string) error {
	switch {
	case key == "":
		return ErrBadKey
	case len(key) > MaxKey:
		return ErrKeyTooLong
	case g.ctx.Err() != nil:
		return ErrClosed
	}
	return nil
}

// detach returns a context for work that outlasts its caller: it takes the
// caller's trace, and ends only after timeout or with the group.
func (g *Group) detach(caller context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(WithTraceparent(g.ctx, Traceparent(caller)), timeout)
}

// overdue is the error of detached work whose context has ended.
func (g *Group) overdue() error {
	if g.ctx.Err() != nil {
		return ErrClosed
	}
	return fmt.Errorf("%w after %v", ErrTimeout, g.opt.Timeout)
}

func (g *Group) hash(key string) uint64 { return maphash.String(g.lineage.seed, key) }
