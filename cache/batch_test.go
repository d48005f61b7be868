package cache_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
)

func TestBatch(t *testing.T) {
	slow := cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
		time.Sleep(100 * time.Millisecond)
		switch key {
		case "absent":
			return cache.Value{}, cache.ErrNotFound
		case "broken":
			return cache.Value{}, errOrigin
		}
		return text(key), nil
	})

	for maxLoads, due := range map[int]time.Duration{1024: 100 * time.Millisecond, 25: 4 * time.Second} {
		bubble(t, fmt.Sprint("answers in order, ", maxLoads, " loads at once"), func(t *testing.T) {
			g := newGroup(t, slow, func(o *cache.Options) { o.MaxLoads = maxLoads })
			keys := []string{"absent", "broken", "", "4"}
			for len(keys) < cache.MaxBatch {
				keys = append(keys, fmt.Sprint(len(keys)))
			}
			began := time.Now()
			results := g.GetBatch(t.Context(), keys)
			if took := time.Since(began); took != due {
				t.Errorf("took %v", took)
			}
			for i, r := range results {
				if i < 3 {
					if cause := []error{cache.ErrNotFound, errOrigin, cache.ErrBadKey}[i]; !errors.Is(r.Err, cause) {
						t.Errorf("%q gave %v, want %v", keys[i], r.Err, cause)
					}
				} else if r.Err != nil || string(r.Data) != keys[i] {
					t.Fatalf("%q gave %q, %v", keys[i], r.Data, r.Err)
				}
			}
		})
	}

	bubble(t, "ends by its deadline", func(t *testing.T) {
		g := newGroup(t, slow, func(o *cache.Options) { o.MaxLoads = 1 })
		keys := make([]string, 200)
		for i := range keys {
			keys[i] = fmt.Sprint(i)
		}
		began := time.Now()
		results := g.GetBatch(t.Context(), keys)
		if took := time.Since(began); took > 8*time.Second || results[0].Err != nil || !errors.Is(results[199].Err, cache.ErrTimeout) {
			t.Errorf("took %v; the first gave %v and the last %v", took, results[0].Err, results[199].Err)
		}
		time.Sleep(time.Second)
	})

	bubble(t, "has limits", func(t *testing.T) {
		g := newGroup(t, slow)
		if r := g.GetBatch(t.Context(), slices.Repeat([]string{"k"}, cache.MaxBatch+1)); !errors.Is(r[0].Err, cache.ErrTooLarge) || g.Stats().Loads != 0 {
			t.Errorf("too many keys gave %v", r[0].Err)
		}
		confirmed(t)(g.Put(t.Context(), "big", cache.Value{Data: make([]byte, 10<<20)}))
		results := g.GetBatch(t.Context(), []string{"big", "big", "big", "big", "small"})
		if len(results[2].Data) != 10<<20 || !errors.Is(results[3].Err, cache.ErrTooLarge) || results[4].Err != nil {
			t.Errorf("around the cap: %v, %v, %v", results[2].Err, results[3].Err, results[4].Err)
		}
	})
}
