package pool

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/loaders/internal/session"
)

const spin = "compute:1h"

func simulate(t *testing.T, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) { test(t, newWorld(t)) })
}

func TestOneBadKeyCostsNoGoodLoadItsAnswer(t *testing.T) {
	for _, c := range []struct {
		good, bad string
		after     time.Duration // from the first good loads to the bad one
	}{
		{"fetch:200ms", spin, 0},
		{"fetch:4500ms", spin, 4 * time.Second}, // too late to ask the origin again
		{"fetch:4500ms", "exit", 4 * time.Second},
		{"fetch:3s", "fetch:2s," + spin, 0},
		{"fetch:3s", "fetch:2s,exit", 0},
		{"sleep:2s", spin, time.Second},
		// After a sleep the host cannot see who is running, and has to search.
		{"fetch:4s", "sleep:300ms," + spin, 0},
		{"sleep:1s", "sleep:300ms," + spin, 0},
		{"sleep:1s", "sleep:300ms,exit", 0},
	} {
		t.Run(c.good+"|"+c.bad, func(t *testing.T) {
			simulate(t, func(t *testing.T, w *world) {
				var loads sync.WaitGroup
				for i := range 200 {
					if i == 100 {
						loads.Go(func() {
							time.Sleep(c.after)
							if took, err := w.load(c.bad); err == nil || took > timeout {
								t.Errorf("the bad key took %v and ended with %v", took, err)
							}
						})
					}
					loads.Go(func() { w.within(timeout, fmt.Sprint(c.good, ",", i)) })
					synctest.Wait()
				}
				loads.Wait()
				if got, want := w.fetches.Load(), 200*strings.Count(c.good, "fetch")+strings.Count(c.bad, "fetch"); got != int64(want) {
					t.Errorf("the origin saw %d calls, want %d", got, want)
				}
				w.within(100*time.Millisecond, "next")

				time.Sleep(2 * idleAfter)
				if h := w.Health(); h.Instances != 1 || !h.Healthy || h.Restarts == 0 {
					t.Errorf("afterwards: %+v", h)
				}
			})
		})
	}
}

func TestRepeatedBadKeyDelaysNobody(t *testing.T) {
	for _, bad := range []string{spin, "exit"} {
		simulate(t, func(t *testing.T, w *world) {
			_, _ = w.load(bad)
			time.Sleep(time.Second)
			var loads sync.WaitGroup
			for range 200 {
				loads.Go(func() { _, _ = w.load(bad) })
				w.within(50*time.Millisecond, "fetch:50ms")
			}
			loads.Wait()
			if most := w.mostAlive.Load(); most > 2+minConvicts+1 {
				t.Errorf("%s: %d instances at once", bad, most)
			}
		})
	}
}

func TestStreamOfDifferentBadKeys(t *testing.T) {
	for _, bad := range []string{spin, "exit"} {
		simulate(t, func(t *testing.T, w *world) {
			var loads sync.WaitGroup
			for i := range 100 {
				loads.Go(func() { _, _ = w.load(fmt.Sprint(bad, ",", i)) })
				loads.Go(func() { w.within(timeout/2, fmt.Sprint("fetch:200ms,", i)) })
				time.Sleep(250 * time.Millisecond)
			}
			loads.Wait()
			if most := w.mostAlive.Load(); most > 2+maxStalledShared+maxApart+minConvicts+1 {
				t.Errorf("%s: %d instances at once", bad, most)
			}
		})
	}
}

func TestLoadBlamedForAnothersLoopIsAnswered(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		// The first load is given up, and spins later, when the second is the only one wanted.
		ctx, cancel := context.WithTimeout(w.t.Context(), 10*time.Millisecond)
		defer cancel()
		_, _ = w.Get(ctx, "sleep:50ms,"+spin)
		w.within(timeout/2, "fetch:100ms")
	})
}

func TestHonestComputingIsSpreadAndNeverKilled(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		var loads sync.WaitGroup
		for i := range 40 {
			loads.Go(func() { w.within(1200*time.Millisecond, fmt.Sprint("compute:40ms,", i)) }) // one instance needs 1.6s
		}
		loads.Wait()
		loads.Go(func() { w.within(4*time.Second, "compute:4s") })
		time.Sleep(time.Second)
		w.within(0, "quick")
		loads.Wait()
		if h := w.Health(); h.Instances != 2 || h.Restarts != 0 {
			t.Errorf("after the work: %+v, want two instances and no restart", h)
		}
		time.Sleep(idleAfter + 2*slowBeat)
		if h := w.Health(); h.Instances != 1 {
			t.Errorf("when idle: %+v, want one instance", h)
		}
	})
}

func TestStoreRunsAtMostOnce(t *testing.T) {
	store := func(w *world, key string) error {
		ctx, cancel := context.WithTimeout(w.t.Context(), timeout)
		defer cancel()
		return w.Store(ctx, key, cache.Value{})
	}
	for _, bad := range []string{"exit", spin} {
		simulate(t, func(t *testing.T, w *world) {
			var calls sync.WaitGroup
			calls.Go(func() {
				if err := store(w, "fetch:1s"); !errors.Is(err, cache.ErrUnknownOutcome) {
					t.Errorf("%s: a store that had begun ended with %v, want ErrUnknownOutcome", bad, err)
				}
			})
			synctest.Wait()
			calls.Go(func() { _, _ = w.load(bad) })
			synctest.Wait()
			if err := store(w, "later"); err != nil {
				t.Errorf("%s: a store that had not begun ended with %v", bad, err)
			}
			calls.Wait()
			if got := w.stores.Load(); got != 2 {
				t.Errorf("%s: guests began %d stores, want 2", bad, got)
			}
		})
	}
}

func TestRestartsBackOffAndRecover(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.refuse.Store(true)
		_, _ = w.load("exit")
		time.Sleep(time.Minute)
		if starts, h := w.starts.Load(), w.Health(); starts < 10 || starts > 25 || h.Healthy || h.LastError != "no such file" {
			t.Errorf("after a minute of failures: %d starts, %+v", starts, h)
		}
		if took, err := w.load("k"); took > patience || err == nil || !strings.Contains(err.Error(), "no such file") {
			t.Errorf("meanwhile a load took %v and ended with %v", took, err)
		}
		w.refuse.Store(false)
		time.Sleep(maxBackoff + time.Second)
		w.within(0, "k")
		if h := w.Health(); !h.Healthy {
			t.Errorf("after recovering: %+v", h)
		}
	})
}

func TestSpareThatDoesNotStartCostsNoLoad(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		w.refuse.Store(true)
		var loads sync.WaitGroup
		for range 20 {
			loads.Go(func() { w.within(time.Second, "compute:40ms") })
		}
		loads.Wait()
		if h := w.Health(); !h.Healthy || w.starts.Load() == 1 {
			t.Errorf("after %d starts: %+v", w.starts.Load(), h)
		}
	})
}

func TestOpenGivesUpOnASilentGuest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silent := func(ctx context.Context, _ *session.Session) (Process, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		start := time.Now()
		_, err := Open(t.Context(), new(world).env(), Runtime{Parallel: 1, Start: silent})
		if time.Since(start) != helloTimeout || err == nil || !strings.Contains(err.Error(), "sdk.Serve") {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
	})
}

func TestConvictsAreFewAndForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c convicts
		for i := range 10 * maxConvictedKeys {
			c.add(fmt.Sprint(i))
		}
		oldest := 9 * maxConvictedKeys
		if len(c.until) != maxConvictedKeys || c.has(fmt.Sprint(oldest-1)) || !c.has(fmt.Sprint(oldest)) {
			t.Errorf("it holds %d keys, and not the latest %d", len(c.until), maxConvictedKeys)
		}
		time.Sleep(sentence)
		if c.has(fmt.Sprint(oldest)) {
			t.Error("a sentence did not end")
		}
	})
}
