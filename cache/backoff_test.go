package cache_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
)

func TestBackoff(t *testing.T) {
	for name, key := range map[string]func(int) string{
		"one key":   func(int) string { return "k" },
		"many keys": func(i int) string { return fmt.Sprint(i) },
	} {
		bubble(t, "a failing origin is spared, and used again within a second: "+name, func(t *testing.T) {
			o := newOrigin("k", "v")
			g := newGroup(t, o)
			o.fail(errOrigin)
			for i := range 2000 {
				go func() {
					if _, err := g.Get(t.Context(), key(i)); !errors.Is(err, cache.ErrLoadFailed) {
						t.Errorf("Get gave %v", err)
					}
				}()
				time.Sleep(5 * time.Millisecond)
			}
			time.Sleep(time.Second)
			if loads := o.count(); loads < 15 || loads > 30 || !g.Stats().BackingOff {
				t.Errorf("the origin saw %d loads in 10 s; stats: %+v", loads, g.Stats())
			}
			o.fail(nil)
			want(t, g, "k", "v")
			wantErr(t, g, "other", cache.ErrNotFound)
			if g.Stats().BackingOff {
				t.Error("still backing off")
			}
		})
	}

	bubble(t, "a stale value is served without waiting", func(t *testing.T) {
		o := newOrigin("k", "v")
		g := newGroup(t, o, func(o *cache.Options) { o.StaleIfError = time.Hour })
		want(t, g, "k", "v")
		time.Sleep(10 * time.Minute)
		o.fail(errOrigin)
		began := time.Now()
		for range 1000 {
			want(t, g, "k", "v")
		}
		if time.Since(began) != 0 || o.count() > 15 {
			t.Errorf("1,000 reads took %v and %d loads", time.Since(began), o.count())
		}
	})

	for _, badKeys := range []int{1, 50} {
		bubble(t, fmt.Sprint(badKeys, " bad keys asked for in a loop keep no good key out"), func(t *testing.T) {
			g := newGroup(t, cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
				if strings.HasPrefix(key, "bad") {
					return cache.Value{}, errOrigin
				}
				return text("v"), nil
			}))
			for round := range 3 {
				for i := range 20 * badKeys {
					wantErr(t, g, fmt.Sprint("bad", i%badKeys), cache.ErrLoadFailed)
				}
				if badKeys > 1 {
					time.Sleep(time.Second)
				}
				want(t, g, fmt.Sprint("good", round), "v")
			}
		})
	}
}
