package wasm

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"
)

// BenchmarkLoad is the cost of a load that does nothing, and of one host call.
func BenchmarkLoad(b *testing.B) {
	for _, c := range []struct{ name, key string }{{"trivial", "k"}, {"fetch", "fetch:k"}} {
		b.Run(c.name+"/serial", func(b *testing.B) {
			r := newRig(b)
			b.ReportAllocs()
			for b.Loop() {
				quickLoad(b, r, c.key)
			}
		})
		b.Run(c.name+"/parallel", func(b *testing.B) {
			r := newRig(b)
			b.SetParallelism(32)
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					quickLoad(b, r, c.key)
				}
			})
			h := r.Health()
			b.ReportMetric(float64(h.MemoryBytes>>20)/float64(h.Instances), "MiB/instance")
		})
	}
}

func quickLoad(b *testing.B, r *rig, key string) {
	if got, err := r.load(key, ample); err != nil || got != "k" {
		b.Errorf("load %q = %q, %v", key, got, err)
	}
}

// BenchmarkOpen is the time until a module takes loads.
func BenchmarkOpen(b *testing.B) {
	module, env := guestModule(b), testEnv(b)
	open := func(b *testing.B) {
		loader, err := Open(b.Context(), module, env)
		if err != nil {
			b.Fatal(err)
		}
		loader.Close()
	}
	b.Run("cold", func(b *testing.B) {
		for b.Loop() {
			env.CacheDir = b.TempDir()
			open(b)
		}
	})
	b.Run("warm", func(b *testing.B) {
		env.CacheDir = b.TempDir()
		open(b)
		for b.Loop() {
			open(b)
		}
	})
}

// BenchmarkBadKey reports how long the slowest of 200 good loads takes, each
// asleep for 200ms, when a bad key arrives in their midst. The timeout is 5s.
func BenchmarkBadKey(b *testing.B) {
	for _, bad := range []string{"loop", "sleep:50ms,loop", "churn", "flood", "hog", "recurse", "sleep:50ms,exit:1"} {
		b.Run(bad, func(b *testing.B) {
			var slowest int64
			for b.Loop() {
				r := newRig(b)
				ctx, cancel := context.WithTimeout(b.Context(), 5*time.Second)
				start := time.Now()
				var good sync.WaitGroup
				for i := range 200 {
					if i == 100 {
						go func() { _, _ = r.Get(ctx, bad) }()
					}
					good.Go(func() {
						if _, err := r.Get(ctx, fmt.Sprint("sleep:200ms,", i)); err != nil {
							b.Error(err)
						}
					})
					time.Sleep(20 * time.Microsecond)
				}
				good.Wait()
				slowest = max(slowest, time.Since(start).Milliseconds())
				cancel()
				r.Close()
			}
			b.ReportMetric(float64(slowest), "slowest-ms")
		})
	}
}
