package wasm

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/testkit"
)

// These tests show that every load gets the right answer. That it gets it in
// time is shown on a fake clock in package pool, and by BenchmarkBadKey.

func TestCrashAmongGoodLoads(t *testing.T) {
	for key, want := range map[string]string{
		"exit:0":           "exit status 0",
		"fetch:x,exit:3":   "exit status 3",
		"sleep:5ms,exit:4": "exit status 4",
		"trap":             "out of bounds memory access",
		"stray-panic":      "panic: in another goroutine",
		"recurse":          "stack overflow",
		"hog":              "out of memory",
		"garbage":          "not a well-formed protobuf message",
		"forge":            "which is not running",
		"oversize":         "over the limit",
		"wild":             "a buffer outside its memory",
	} {
		t.Run(key, func(t *testing.T) {
			r := newRig(t)
			finish := r.hold(200)
			crash := func() {
				if _, err := r.load(key, ample); err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("error = %v, want one with %q", err, want)
				}
			}
			crash()
			finish()
			if got, want := r.origin.calls.Load(), int64(200+strings.Count(key, "fetch")); got != want {
				t.Errorf("the origin saw %d calls, want %d: reruns should replay them", got, want)
			}

			// Asked for again, it takes down no instance but its own.
			r.expect("next", "next")
			before := r.Health().Restarts
			crash()
			if h := r.Health(); h.Restarts != before+1 || !h.Healthy || !strings.Contains(h.LastError, want) {
				t.Errorf("after %d restarts and one more crash: %+v", before, h)
			}
		})
	}
}

func TestStallAmongGoodLoads(t *testing.T) {
	for _, key := range []string{"fetch:x,loop", "fetch:x,sleep:5ms,loop", "fetch:x,churn", "fetch:x,flood"} {
		t.Run(key, func(t *testing.T) {
			r := newRig(t)
			finish := r.hold(200)
			ctx, cancel := context.WithCancel(t.Context())
			var bad sync.WaitGroup
			bad.Go(func() {
				if _, err := r.Get(ctx, key); !errors.Is(err, context.Canceled) {
					t.Errorf("the bad load ended with %v before it was cancelled", err)
				}
			})
			testkit.Eventually(t, "the bad load begins", func() bool { return r.origin.calls.Load() > 200 })
			r.must("sleep:20ms") // by when it has taken hold
			runtime.GC()         // which would never return if a guest could not be preempted
			finish()
			r.expect("next", "next")
			cancel()
			bad.Wait()

			if got := r.origin.calls.Load(); got != 201 {
				t.Errorf("the origin saw %d calls, want 201", got)
			}
			testkit.Eventually(t, "the stalled instance is stopped", func() bool { return r.Health().Restarts > 0 })
		})
	}
}

func TestDeadlineEndsTheLoadAndThenItsInstance(t *testing.T) {
	for _, key := range []string{"loop", "sleep:1h"} {
		t.Run(key, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, single)
			first := r.must("instance")
			if _, err := r.load(key, 500*time.Millisecond); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("error = %v, want a timeout", err)
			}
			r.expect("next", "next")
			testkit.Eventually(t, "the instance is replaced", func() bool { return r.Health().Restarts > 0 })
			if r.must("instance") == first {
				t.Error("the instance that holds the load still takes new ones")
			}
		})
	}
}

func TestStoreIsNeverRunAgain(t *testing.T) {
	r := newRig(t, patient, single)
	stored := make(chan error)
	go func() { stored <- r.Store(t.Context(), "held", cache.Value{}) }()
	testkit.Eventually(t, "the write reaches the origin", func() bool { return r.origin.calls.Load() == 1 })
	go func() { stored <- r.Store(t.Context(), "panic", cache.Value{}) }()
	if err := <-stored; !errors.Is(err, cache.ErrUnknownOutcome) {
		t.Errorf("a store that panics: %v, want ErrUnknownOutcome", err)
	}

	if _, err := r.load("exit:1", ample); err == nil {
		t.Fatal("the load that exits succeeded")
	}
	close(r.origin.released)
	if err := <-stored; !errors.Is(err, cache.ErrUnknownOutcome) {
		t.Errorf("a store whose instance exits: %v, want ErrUnknownOutcome", err)
	}
	if got := r.origin.calls.Load(); got != 1 {
		t.Errorf("the origin saw %d writes, want 1", got)
	}
}
