package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/host/internal/api"
	"github.com/ringfill/ringfill/host/internal/metrics"
	"github.com/ringfill/ringfill/internal/config"
	"github.com/ringfill/ringfill/loaders"
)

// A group is a loader, the cache in front of it, and the record of its work. A
// reload keeps a group or replaces it, and never changes it.
type group struct {
	config   config.Group
	log      *slog.Logger
	loader   *loaders.Loader
	cache    *cache.Group
	routes   *api.Group
	latency  *metrics.Latency
	failures *metrics.Failures
	close    func()
}

// A groupSet holds groups by name. It does not change once it is in use.
type groupSet map[string]*group

// openGroups returns the groups of cfg, taking those that have not changed from
// running. retiring holds groups that are out of service but may still be
// writing. If it fails, it leaves nothing new behind.
func openGroups(ctx context.Context, cfg *config.Config, running, retiring groupSet, peers cache.Cluster, o Options) (groupSet, error) {
	groups := groupSet{}
	for _, name := range slices.Sorted(maps.Keys(cfg.Groups)) {
		g, err := openGroup(ctx, name, cfg.Groups[name], running[name], retiring[name], peers, o)
		if err != nil {
			groups.without(running).close()
			return nil, fmt.Errorf("group %s: %w", name, err)
		}
		groups[name] = g
	}
	return groups, nil
}

func openGroup(ctx context.Context, name string, cfg config.Group, running, retiring *group, peers cache.Cluster, o Options) (*group, error) {
	cfg.Example = "" // only the banner reads it, so a change is none
	g := &group{config: cfg, log: o.Logger.With("group", name), latency: metrics.NewLatency()}
	g.failures = metrics.NewFailures(g.log, api.CauseOf(cache.ErrLoadFailed), api.CauseOf(cache.ErrTimeout))

	prepared, err := loaders.Prepare(ctx, cfg.Loader, withLimits(loaders.Options{Logger: g.log, Progress: o.Progress}, cfg))
	if err != nil {
		return nil, err
	}
	if running != nil && running.loader.Version() == prepared.Version() && reflect.DeepEqual(running.config, cfg) {
		return running, nil
	}
	if g.loader, err = prepared.Start(ctx); err != nil {
		return nil, err
	}

	options := cacheOptions(cfg)
	options.Cluster, options.Version, options.Logger, options.OnLoad = peers, g.loader.Version(), g.log, g.loaded
	if before := cmp.Or(running, retiring); before != nil {
		options.Replaces = before.cache
	}
	if err = g.checkAbilities(); err == nil {
		g.cache, err = cache.NewGroup(name, g.loader, options)
	}
	if err != nil {
		g.loader.Close()
		return nil, err
	}
	g.routes = api.NewGroup(g.cache, options, func(key string, err error) { g.failures.Add("write", key, api.CauseOf(err), err) })
	g.close = sync.OnceFunc(func() {
		g.cache.Close()
		if err := g.loader.Close(); err != nil {
			g.log.Warn("the loader did not close cleanly", "error", err)
		}
	})
	return g, nil
}

// withLimits adds to o the limits that a group sets for its loader.
func withLimits(o loaders.Options, g config.Group) loaders.Options {
	o.MaxValue, o.MaxLoads, o.Timeout = g.MaxValue, g.MaxLoads, g.Timeout
	return o
}

func cacheOptions(g config.Group) cache.Options {
	o := cache.Options{
		Memory:               g.Memory,
		TTL:                  g.TTL,
		TTLJitter:            g.TTLJitter,
		NegativeTTL:          g.NegativeTTL,
		StaleWhileRevalidate: g.StaleWhileRevalidate,
		StaleIfError:         g.StaleIfError,
		HotTTL:               g.HotTTL,
		Timeout:              g.Timeout,
		MaxValue:             g.MaxValue,
		MaxLoads:             g.MaxLoads,
		WriteThrough:         g.Write == config.WriteThrough,
	}
	if g.Eviction == config.EvictionAdaptive {
		o.Eviction = cache.Adaptive
	}
	if g.KnownKeys != nil {
		o.KnownKeys = g.KnownKeys.Refresh
	}
	return o
}

func (g *group) checkAbilities() error {
	lacks := func(setting, ability, statement, method string) error {
		advice := "remove it, or use a wasm, plugin or sql loader"
		switch g.loader.Kind() {
		case loaders.KindSQL:
			advice = "add a `" + statement + "` statement under `sql`"
		case loaders.KindWasm, loaders.KindPlugin:
			advice = "implement sdk." + method + " in the loader"
		}
		return fmt.Errorf("`%s` needs a loader that can %s, and this %s loader cannot; %s", setting, ability, g.loader.Kind(), advice)
	}
	switch {
	case g.config.Write == config.WriteThrough && !g.loader.CanStore():
		return lacks("write: through", "store values", "store", "Storer")
	case g.config.KnownKeys != nil && !g.loader.CanList():
		return lacks("known_keys", "list its keys", "keys", "KeyLister")
	}
	return nil
}

func (g *group) loaded(key string, took time.Duration, err error) {
	g.latency.Observe(took)
	switch {
	case err != nil && !errors.Is(err, cache.ErrNotFound) && !errors.Is(err, cache.ErrClosed):
		g.failures.Add("load", key, api.CauseOf(err), err)
	case g.log.Enabled(context.Background(), slog.LevelDebug):
		g.log.Debug("loaded", "key", key, "took", took, "found", err == nil)
	}
}

// with returns the groups of s and of other, which wins where both have a name.
func (s groupSet) with(other groupSet) groupSet {
	both := make(groupSet, len(s)+len(other))
	maps.Copy(both, s)
	maps.Copy(both, other)
	return both
}

// without returns the groups of s that other does not have.
func (s groupSet) without(other groupSet) groupSet {
	rest := maps.Clone(s)
	maps.DeleteFunc(rest, func(name string, g *group) bool { return other[name] == g })
	return rest
}

func (s groupSet) caches() []*cache.Group {
	var caches []*cache.Group
	for _, g := range s {
		caches = append(caches, g.cache)
	}
	return caches
}

func (s groupSet) close() {
	var closing sync.WaitGroup
	for _, g := range s {
		closing.Go(g.close)
	}
	closing.Wait()
}
