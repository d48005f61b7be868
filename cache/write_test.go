package cache_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfill/ringfill/cache"
)

func TestWritesVoidLoads(t *testing.T) {
	for name, write := range map[string]func(context.Context, *cache.Group) ([]string, error){
		"Delete": func(ctx context.Context, g *cache.Group) ([]string, error) { return g.Delete(ctx, "k") },
		"Flush":  func(ctx context.Context, g *cache.Group) ([]string, error) { return g.Flush(ctx) },
		"Put":    func(ctx context.Context, g *cache.Group) ([]string, error) { return g.Put(ctx, "k", text("v2")) },
	} {
		bubble(t, name+" beats a load in flight", func(t *testing.T) {
			o := newOrigin("k", "v1")
			g, release := newGroup(t, o), o.hold()
			early := begin(t.Context(), g, "k")
			o.resume()
			o.set("k", "v2")
			confirmed(t)(write(t.Context(), g))
			want(t, g, "k", "v2")
			release()
			if r := <-early; r.Err != nil {
				t.Errorf("the early reader got %v", r.Err)
			}
			want(t, g, "k", "v2")
		})

		bubble(t, name+" beats a refresh, and drops the stale value", func(t *testing.T) {
			o := newOrigin("k", "v1")
			g := newGroup(t, o, func(o *cache.Options) { o.StaleWhileRevalidate, o.StaleIfError = time.Hour, time.Hour })
			want(t, g, "k", "v1")
			time.Sleep(10 * time.Minute)
			release := o.hold()
			want(t, g, "k", "v1")
			synctest.Wait()
			o.fail(errOrigin)
			confirmed(t)(write(t.Context(), g))
			release()
			synctest.Wait()
			if r, _ := g.Get(t.Context(), "k"); string(r.Data) == "v1" {
				t.Error("the old value is back")
			}
		})

		bubble(t, name+" drops a remembered absence", func(t *testing.T) {
			o := newOrigin()
			g := newGroup(t, o)
			wantErr(t, g, "k", cache.ErrNotFound)
			o.set("k", "v2")
			confirmed(t)(write(t.Context(), g))
			want(t, g, "k", "v2")
		})
	}
}

func TestPut(t *testing.T) {
	bubble(t, "keeps its TTL exactly and leaves the origin alone", func(t *testing.T) {
		o := newOrigin("k", "origin")
		g := newGroup(t, o, func(o *cache.Options) { o.TTLJitter = 0.5 })
		confirmed(t)(g.Put(t.Context(), "k", cache.Value{Data: []byte("put"), TTL: time.Minute}))
		if r := want(t, g, "k", "put"); r.TTL != time.Minute {
			t.Errorf("TTL %v", r.TTL)
		}
		time.Sleep(time.Minute)
		want(t, g, "k", "origin")
	})

	bubble(t, "a refused one changes nothing", func(t *testing.T) {
		g := newGroup(t, newOrigin(), func(o *cache.Options) { o.MaxValue, o.Memory = 1<<20, 1<<16 })
		confirmed(t)(g.Put(t.Context(), "k", cache.Value{Data: []byte("v"), ContentType: strings.Repeat("t", cache.MaxContentType)}))
		for _, v := range []cache.Value{
			{Data: make([]byte, 1<<20+1)},
			{Data: make([]byte, 1<<17)},
			{ContentType: strings.Repeat("t", cache.MaxContentType+1)},
		} {
			if _, err := g.Put(t.Context(), "k", v); !errors.Is(err, cache.ErrTooLarge) {
				t.Errorf("Put of %d bytes gave %v", len(v.Data), err)
			}
		}
		want(t, g, "k", "v")
	})
}

// storer is an origin whose Store is the test's.
type storer struct {
	*origin
	store func(context.Context) error
}

func (s storer) Store(ctx context.Context, _ string, _ cache.Value) error { return s.store(ctx) }

func TestWriteThrough(t *testing.T) {
	through := func(o *cache.Options) { o.WriteThrough = true }
	beginPut := func(t *testing.T, g *cache.Group, value string) <-chan error {
		done := make(chan error, 1)
		go func() {
			_, err := g.Put(t.Context(), "k", text(value))
			done <- err
		}()
		synctest.Wait()
		return done
	}

	bubble(t, "caches only on success", func(t *testing.T) {
		o := newOrigin()
		g := newGroup(t, o, through)
		confirmed(t)(g.Put(t.Context(), "k", text("v1")))
		o.fail(errOrigin)
		if _, err := g.Put(t.Context(), "k", text("v2")); !errors.Is(err, errOrigin) || errors.Is(err, cache.ErrUnknownOutcome) {
			t.Errorf("Put gave %v", err)
		}
		want(t, g, "k", "v1")
		if wantLoads(t, o, 0); o.values["k"] != "v1" {
			t.Errorf("the origin has %q", o.values["k"])
		}
	})

	bubble(t, "one write to a key at a time, in a bounded queue", func(t *testing.T) {
		o := newOrigin()
		g, release := newGroup(t, o, through), o.hold()
		var writers []<-chan error
		for i := range 256 {
			writers = append(writers, beginPut(t, g, fmt.Sprint(i)))
		}
		if err := <-beginPut(t, g, "too many"); !errors.Is(err, cache.ErrOverloaded) || o.values["k"] != "0" {
			t.Fatalf("the write past the queue gave %v, and the origin has %q", err, o.values["k"])
		}
		release()
		for _, writer := range writers {
			if err := <-writer; err != nil {
				t.Fatal(err)
			}
		}
		want(t, g, "k", o.values["k"])
		wantLoads(t, o, 0)
	})

	bubble(t, "a group waits for the write of the one that it replaces", func(t *testing.T) {
		o := newOrigin()
		old, release := newGroup(t, o, through), o.hold()
		first := beginPut(t, old, "v1")
		o.resume()
		g := newGroup(t, o, through, func(o *cache.Options) { o.Replaces = old })
		second := beginPut(t, g, "v2")
		want(t, g, "k", "v1")
		release()
		if err := errors.Join(<-first, <-second); err != nil {
			t.Fatal(err)
		}
		want(t, g, "k", "v2")
		want(t, old, "k", "v2")
	})

	bubble(t, "a Delete during the write keeps it out of the cache", func(t *testing.T) {
		o := newOrigin()
		g, release := newGroup(t, o, through), o.hold()
		writer := beginPut(t, g, "v1")
		o.set("k", "v2")
		confirmed(t)(g.Delete(t.Context(), "k"))
		release()
		if err := <-writer; err != nil {
			t.Fatal(err)
		}
		want(t, g, "k", "v2")
	})

	for name, store := range map[string]func(context.Context) error{
		"a timeout": func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() },
		"a panic":   func(context.Context) error { panic("boom") },
		"a doubt":   func(context.Context) error { return cache.ErrUnknownOutcome },
	} {
		bubble(t, name+" invalidates the key, says so, and is not retried", func(t *testing.T) {
			o, calls := newOrigin("k", "v1"), 0
			g := newGroup(t, storer{o, func(ctx context.Context) error {
				calls++
				o.set("k", "v2")
				return store(ctx)
			}}, through)
			want(t, g, "k", "v1")
			_, err := g.Put(t.Context(), "k", text("v2"))
			if synctest.Wait(); !errors.Is(err, cache.ErrUnknownOutcome) || calls != 1 {
				t.Errorf("Put gave %v after %d calls", err, calls)
			}
			want(t, g, "k", "v2")
		})
	}

	bubble(t, "a write that lands after its deadline invalidates again", func(t *testing.T) {
		o := newOrigin("k", "v1")
		g := newGroup(t, storer{o, func(context.Context) error {
			time.Sleep(time.Minute)
			o.set("k", "v2")
			return nil
		}}, through)
		if _, err := g.Put(t.Context(), "k", text("v2")); !errors.Is(err, cache.ErrUnknownOutcome) {
			t.Fatalf("Put gave %v", err)
		}
		want(t, g, "k", "v1")
		time.Sleep(time.Minute)
		want(t, g, "k", "v2")
	})
}
