package cache_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfill/ringfill/cache"
)

func TestFlights(t *testing.T) {
	bubble(t, "200 callers share one load, and the first may hang up", func(t *testing.T) {
		o := newOrigin("k", "v")
		g, release := newGroup(t, o), o.hold()
		ctx, hangUp := context.WithCancel(t.Context())
		first := begin(ctx, g, "k")
		var others []<-chan cache.BatchResult
		for range 199 {
			others = append(others, begin(t.Context(), g, "k"))
		}
		hangUp()
		if r := <-first; !errors.Is(r.Err, context.Canceled) {
			t.Fatalf("the caller who left got %v", r.Err)
		}
		release()
		for _, other := range others {
			if r := <-other; r.Err != nil || string(r.Data) != "v" || !r.Collapsed || r.Source != cache.FromLoader {
				t.Fatalf("a waiting caller got %+v", r)
			}
		}
		if r := want(t, g, "k", "v"); r.Source != cache.FromMemory || r.Collapsed {
			t.Errorf("the next read was %+v", r)
		}
		wantLoads(t, o, 1)
		if s := g.Stats(); s.Hits != 1 || s.Misses != 200 || s.Collapsed != 199 || s.Loads != 1 || s.Entries != 1 {
			t.Errorf("stats: %+v", s)
		}
	})

	for name, abort := range map[string]func(){"a panic": func() { panic("boom") }, "Goexit": runtime.Goexit} {
		bubble(t, name+" fails all who wait, and the next try loads", func(t *testing.T) {
			gate, broken := make(chan struct{}), true
			var log bytes.Buffer
			g := newGroup(t, cache.GetterFunc(func(context.Context, string) (cache.Value, error) {
				if <-gate; broken {
					abort()
				}
				return text("v"), nil
			}), func(o *cache.Options) { o.MaxLoads, o.Logger = 1, slog.New(slog.NewTextHandler(&log, nil)) })
			var callers []<-chan cache.BatchResult
			for range 10 {
				callers = append(callers, begin(t.Context(), g, "k"))
			}
			close(gate)
			for _, caller := range callers {
				if r := <-caller; !errors.Is(r.Err, cache.ErrLoadFailed) || strings.Contains(r.Err.Error(), "goroutine") {
					t.Fatalf("a caller got %v", r.Err)
				}
			}
			broken = false
			want(t, g, "k", "v")
			if name == "a panic" && !strings.Contains(log.String(), "get_test.go") {
				t.Errorf("the log has no stack: %s", &log)
			}
		})
	}

	bubble(t, "a Getter that ignores its deadline holds up nobody, and stores nothing", func(t *testing.T) {
		g := newGroup(t, cache.GetterFunc(func(context.Context, string) (cache.Value, error) {
			time.Sleep(time.Minute)
			return text("late"), nil
		}))
		began := time.Now()
		wantErr(t, g, "k", cache.ErrTimeout)
		if took := time.Since(began); took != 5*time.Second {
			t.Errorf("the caller waited %v", took)
		}
		time.Sleep(time.Minute)
		if s := g.Stats(); s.Entries != 0 || s.Loading != 0 || s.LoadErrors != 1 {
			t.Errorf("stats: %+v", s)
		}
	})

	bubble(t, "loads past the queue are refused at once, and hits go on", func(t *testing.T) {
		o := newOrigin("warm", "v")
		g := newGroup(t, o, func(o *cache.Options) { o.MaxLoads = 2 })
		want(t, g, "warm", "v")
		release := o.hold()
		var callers []<-chan cache.BatchResult
		for i := range 2 + 64 {
			callers = append(callers, begin(t.Context(), g, fmt.Sprint(i)))
		}
		began := time.Now()
		wantErr(t, g, "one more", cache.ErrOverloaded)
		want(t, g, "warm", "v")
		if s := g.Stats(); time.Since(began) != 0 || s.Loading != 2 || s.Queued != 64 || s.Refused != 1 {
			t.Errorf("after %v, stats: %+v", time.Since(began), s)
		}
		release()
		for _, caller := range callers {
			if r := <-caller; !errors.Is(r.Err, cache.ErrNotFound) {
				t.Fatalf("a queued caller got %v", r.Err)
			}
		}
	})

	bubble(t, "Close fails the callers", func(t *testing.T) {
		o := newOrigin()
		g := newGroup(t, o)
		o.hold()
		caller := begin(t.Context(), g, "k")
		g.Close()
		if r := <-caller; !errors.Is(r.Err, cache.ErrClosed) {
			t.Errorf("the caller got %v", r.Err)
		}
		wantErr(t, g, "k", cache.ErrClosed)
	})

	bubble(t, "the Getter gets the trace and OnLoad the outcome", func(t *testing.T) {
		var took time.Duration
		var outcome error
		g := newGroup(t, cache.GetterFunc(func(ctx context.Context, _ string) (cache.Value, error) {
			time.Sleep(time.Second)
			return cache.Value{}, fmt.Errorf("%s: %w", cache.Traceparent(ctx), errOrigin)
		}), func(o *cache.Options) {
			o.OnLoad = func(_ string, d time.Duration, err error) { took, outcome = d, err }
		})
		_, err := g.Get(cache.WithTraceparent(t.Context(), "00-abc"), "k")
		if !errors.Is(err, errOrigin) || !strings.Contains(err.Error(), "00-abc") || took != time.Second || !errors.Is(outcome, cache.ErrLoadFailed) {
			t.Errorf("Get gave %v; OnLoad heard %v after %v", err, outcome, took)
		}
	})
}

func TestExpiry(t *testing.T) {
	bubble(t, "a value lives for the TTL", func(t *testing.T) {
		o := newOrigin("k", "v1")
		g := newGroup(t, o)
		want(t, g, "k", "v1")
		o.set("k", "v2")
		time.Sleep(5*time.Minute - time.Second)
		if r := want(t, g, "k", "v1"); r.TTL != time.Second || r.Age != 299*time.Second {
			t.Errorf("TTL %v, Age %v", r.TTL, r.Age)
		}
		time.Sleep(time.Second)
		if _, hit := g.Peek([]byte("k"), new(cache.Buffer)); hit {
			t.Error("Peek returned an expired value")
		}
		want(t, g, "k", "v2")
		time.Sleep(6 * time.Minute)
		if s := g.Stats(); s.Entries != 0 {
			t.Errorf("%d expired entries are still held", s.Entries)
		}
	})

	bubble(t, "jitter only shortens", func(t *testing.T) {
		g := newGroup(t, cache.GetterFunc(func(context.Context, string) (cache.Value, error) {
			return cache.Value{TTL: 100 * time.Second}, nil
		}), func(o *cache.Options) { o.TTLJitter = 0.1 })
		least, most := cache.Forever, time.Duration(0)
		for i := range 1000 {
			ttl := want(t, g, fmt.Sprint(i), "").TTL
			least, most = min(least, ttl), max(most, ttl)
		}
		if least < 90*time.Second || least > 91*time.Second || most < 99*time.Second || most > 100*time.Second {
			t.Errorf("lives range from %v to %v", least, most)
		}
	})

	bubble(t, "no TTL means for ever", func(t *testing.T) {
		o := newOrigin("k", "v")
		g := newGroup(t, o, func(o *cache.Options) { o.TTL, o.TTLJitter = 0, 0.5 })
		want(t, g, "k", "v")
		time.Sleep(24 * time.Hour)
		if r := want(t, g, "k", "v"); r.TTL != cache.Forever {
			t.Errorf("TTL %v", r.TTL)
		}
		wantLoads(t, o, 1)
	})

	bubble(t, "absence is remembered, errors are not", func(t *testing.T) {
		o := newOrigin()
		g := newGroup(t, o)
		wantErr(t, g, "k", cache.ErrNotFound)
		o.set("k", "v")
		wantErr(t, g, "k", cache.ErrNotFound)
		wantLoads(t, o, 1)
		time.Sleep(5 * time.Second)
		o.fail(errOrigin)
		wantErr(t, g, "k", errOrigin)
		o.fail(nil)
		want(t, g, "k", "v")
	})

	bubble(t, "NoStore keeps nothing", func(t *testing.T) {
		g := newGroup(t, cache.GetterFunc(func(context.Context, string) (cache.Value, error) {
			return cache.Value{Data: []byte("v"), NoStore: true}, nil
		}))
		want(t, g, "k", "v")
		if r := want(t, g, "k", "v"); !r.NoStore || r.Source != cache.FromLoader || g.Stats().Entries != 0 {
			t.Errorf("the second read was %+v", r)
		}
	})
}

func TestStale(t *testing.T) {
	bubble(t, "while revalidating, nobody waits and one refresh runs", func(t *testing.T) {
		o := newOrigin("k", "v1")
		g := newGroup(t, o, func(o *cache.Options) { o.TTL, o.StaleWhileRevalidate = time.Second, time.Minute })
		want(t, g, "k", "v1")
		o.set("k", "v2")
		time.Sleep(3 * time.Second)
		release := o.hold()
		for range 20 {
			if r := want(t, g, "k", "v1"); !r.Stale || r.TTL != -2*time.Second {
				t.Fatalf("the read was %+v", r)
			}
		}
		release()
		synctest.Wait()
		if r := want(t, g, "k", "v2"); r.Stale {
			t.Error("the refreshed value is stale")
		}
		wantLoads(t, o, 2)
		o.set("k", "v3")
		time.Sleep(61 * time.Second)
		want(t, g, "k", "v3")
	})

	bubble(t, "on error, until the window ends or the key is gone", func(t *testing.T) {
		o := newOrigin("k", "v", "gone", "v")
		g := newGroup(t, o, func(o *cache.Options) { o.TTL, o.StaleIfError, o.NegativeTTL = time.Second, time.Minute, 0 })
		want(t, g, "k", "v")
		want(t, g, "gone", "v")
		time.Sleep(time.Second)
		o.fail(cache.ErrNotFound)
		wantErr(t, g, "gone", cache.ErrNotFound)
		o.fail(errOrigin)
		wantErr(t, g, "gone", errOrigin)
		if r := want(t, g, "k", "v"); !r.Stale || r.TTL >= 0 {
			t.Errorf("the read was %+v", r)
		}
		time.Sleep(time.Minute)
		wantErr(t, g, "k", errOrigin)
	})
}

func TestBounds(t *testing.T) {
	echo := cache.GetterFunc(func(_ context.Context, key string) (cache.Value, error) {
		var size int
		if _, err := fmt.Sscanf(key, "size %d", &size); err == nil {
			return cache.Value{Data: make([]byte, size)}, nil
		}
		return cache.Value{Data: []byte(key), ContentType: fmt.Sprint("text/x-", len(key))}, nil
	})
	evicted := 0
	g := newGroup(t, echo, func(o *cache.Options) {
		o.Memory, o.MaxValue, o.OnEvict = 2<<20, 1<<20, func(string) { evicted++ }
	})

	for _, key := range []string{"a b", "a+b", "/a", "a//b", "..", "\n", "\xff", "\x00", strings.Repeat("k", cache.MaxKey)} {
		loaded, hit := want(t, g, key, key), want(t, g, key, key)
		if hit.Source != cache.FromMemory || hit.ETag != loaded.ETag || hit.ContentType != loaded.ContentType {
			t.Errorf("%.20q was loaded as %+v and hit as %+v", key, loaded, hit)
		}
	}
	wantErr(t, g, "", cache.ErrBadKey)
	wantErr(t, g, strings.Repeat("k", cache.MaxKey+1), cache.ErrKeyTooLong)
	wantErr(t, g, "size 1048577", cache.ErrTooLarge)
	wantErr(t, g, "size 1048577", cache.ErrLoadFailed)
	for _, size := range []int{0, 1 << 20} {
		key, value := fmt.Sprint("size ", size), string(make([]byte, size))
		if want(t, g, key, value); want(t, g, key, value).Source != cache.FromMemory {
			t.Errorf("a value of %d bytes was not cached", size)
		}
	}

	for i := range 2000 {
		want(t, g, fmt.Sprint("size 5000 #", i), string(make([]byte, 5000)))
	}
	if s := g.Stats(); s.Bytes > 2<<20 || s.Bytes < 1<<20 || s.Evictions == 0 || uint64(evicted) != s.Evictions {
		t.Errorf("OnEvict heard of %d; stats: %+v", evicted, s)
	}
}

func TestPeekAllocatesNothing(t *testing.T) {
	g := newGroup(t, newOrigin())
	for _, size := range []int{1 << 10, 1 << 20} {
		confirmed(t)(g.Put(t.Context(), "k", cache.Value{Data: make([]byte, size), ContentType: "text/plain"}))
		key := []byte("k")
		var buf cache.Buffer
		allocs := testing.AllocsPerRun(100, func() {
			if r, hit := g.Peek(key, &buf); !hit || len(r.Data) != size || r.ContentType != "text/plain" {
				t.Fatalf("Peek = %d bytes of %q, %v", len(r.Data), r.ContentType, hit)
			}
			buf.Release()
		})
		if allocs != 0 {
			t.Errorf("a hit of %d bytes allocates %v times", size, allocs)
		}
	}
}

func TestBadOptions(t *testing.T) {
	plain := cache.GetterFunc(newOrigin().Get)
	for cause, tune := range map[string]func(*cache.Options){
		"DefaultOptions": func(o *cache.Options) { *o = cache.Options{} },
		"negative":       func(o *cache.Options) { o.TTL = -1 },
		"TTLJitter":      func(o *cache.Options) { o.TTLJitter = 1.5 },
		"eviction":       func(o *cache.Options) { o.Eviction = 9 },
		"Storer":         func(o *cache.Options) { o.WriteThrough = true },
		"KeyLister":      func(o *cache.Options) { o.KnownKeys = time.Minute },
	} {
		o := cache.DefaultOptions()
		tune(&o)
		if _, err := cache.NewGroup("g", plain, o); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want an error about %s, got %v", cause, err)
		}
	}
}
