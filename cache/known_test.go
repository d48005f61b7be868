package cache_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfill/ringfill/cache"
)

// A lister takes its list at once, and ends the listing when the test says how.
type lister struct {
	*origin
	end chan error
}

func (l lister) ListKeys(ctx context.Context, yield func(string) error) error {
	var keys []string
	l.with(func() { keys = slices.Collect(maps.Keys(l.values)) })
	for _, key := range keys {
		if err := yield(key); err != nil {
			return err
		}
	}
	select {
	case err := <-l.end:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l lister) finish(err error) {
	l.end <- err
	synctest.Wait()
}

func TestKnownKeys(t *testing.T) {
	start := func(t *testing.T, keys int) (lister, *cache.Group) {
		l := lister{newOrigin(), make(chan error)}
		for i := range keys {
			l.set(fmt.Sprint("key", i), "v")
		}
		g := newGroup(t, l, func(o *cache.Options) { o.KnownKeys = time.Minute })
		synctest.Wait()
		return l, g
	}

	bubble(t, "absent keys rarely load, and listed keys always do", func(t *testing.T) {
		l, g := start(t, 66_000)
		l.finish(nil)
		for i := range 10_000 {
			wantErr(t, g, fmt.Sprint("absent", i), cache.ErrNotFound)
		}
		if loads := l.count(); loads > 100 || g.Stats().Filtered != uint64(10_000-loads) {
			t.Errorf("10,000 absent keys caused %d loads; stats: %+v", loads, g.Stats())
		}
		for i := 0; i < 66_000; i += 33 {
			want(t, g, fmt.Sprint("key", i), "v")
		}
	})

	bubble(t, "all pass until a listing has completed", func(t *testing.T) {
		l, g := start(t, 1)
		l.set("during", "v")
		want(t, g, "during", "v")
		l.finish(errOrigin)
		l.set("after a failure", "v")
		want(t, g, "after a failure", "v")
	})

	bubble(t, "a key made behind the cache's back is absent until the next listing", func(t *testing.T) {
		l, g := start(t, 1)
		l.finish(nil)
		l.set("new", "v")
		wantErr(t, g, "new", cache.ErrNotFound)
		time.Sleep(time.Minute)
		l.finish(nil)
		want(t, g, "new", "v")
	})

	bubble(t, "a Delete admits its key, even in the middle of a listing", func(t *testing.T) {
		l, g := start(t, 1)
		l.set("new", "v")
		confirmed(t)(g.Delete(t.Context(), "new"))
		l.finish(nil)
		time.Sleep(time.Minute)
		l.finish(errOrigin)
		want(t, g, "new", "v")
	})

	bubble(t, "a Flush voids the filter and the listing in progress", func(t *testing.T) {
		l, g := start(t, 1)
		l.set("new", "v")
		confirmed(t)(g.Flush(t.Context()))
		l.finish(nil)
		want(t, g, "new", "v")
		l.finish(nil)
		loads := l.count()
		wantErr(t, g, "absent", cache.ErrNotFound)
		wantLoads(t, l.origin, loads)
	})
}
