package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"
)

func open(t testing.TB, c Config) *Store {
	s := New(c)
	t.Cleanup(s.Close)
	return s
}

func keyOf(i int) string { return fmt.Sprintf("key-%012d", i) }

// fill stores keys from to to-1, with values that reveal their keys.
func fill(t testing.TB, s *Store, from, to, size int) {
	t.Helper()
	for i := from; i < to; i++ {
		if !s.Set(keyOf(i), Meta{ETag: uint64(i)}, pattern(uint64(i), size)) {
			t.Fatalf("a value of %d bytes was refused", size)
		}
	}
}

func has(s *Store, key string) bool {
	var buf Buffer
	defer buf.Release()
	_, _, ok := s.Get([]byte(key), &buf)
	return ok
}

func bothPolicies(t *testing.T, test func(t *testing.T, adaptive bool)) {
	t.Run("lru", func(t *testing.T) { test(t, false) })
	t.Run("adaptive", func(t *testing.T) { test(t, true) })
}

func TestOneValueMayFillTheBudget(t *testing.T) {
	bothPolicies(t, func(t *testing.T, adaptive bool) {
		for budget, size := range map[int]int{1 << 10: 900, 1 << 20: 15 << 16, 20 << 20: 20<<20 - 1<<17} {
			s := open(t, Config{Budget: int64(budget), Adaptive: adaptive})
			fill(t, s, 1, 1000, 100)
			fill(t, s, 0, 1, size)
			if !has(s, keyOf(0)) {
				t.Errorf("a value of %d bytes is not in a store of %d", size, budget)
			}
			if s.Set(keyOf(0), Meta{}, make([]byte, budget)) || has(s, keyOf(0)) {
				t.Errorf("a store of %d kept a value over its budget, or the one before it", budget)
			}
		}
	})
}

func TestKeyAndTypeLimits(t *testing.T) {
	s := open(t, Config{Budget: 16 << 20})
	for _, c := range []struct {
		key, contentType int
		want             bool
	}{{0, 0, true}, {maxKey, 255, true}, {1, 0, true}, {1, 256, false}, {maxKey + 1, 0, false}, {1 << 20, 1 << 20, false}} {
		key := strings.Repeat("k", c.key)
		got := s.Set(key, Meta{ContentType: strings.Repeat("t", c.contentType)}, nil)
		if got != c.want || has(s, key) != c.want {
			t.Errorf("%+v: Set = %v, present = %v", c, got, has(s, key))
		}
	}
}

func TestMoreContentTypesThanAreInterned(t *testing.T) {
	s := open(t, Config{Budget: 100 << 10})
	var buf Buffer
	for i := range 5000 {
		s.Set(keyOf(i), Meta{ContentType: "type/" + keyOf(i)}, []byte("value"))
		older := keyOf(max(i-500, 0))
		if m, value, _ := s.Get([]byte(older), &buf); m.ContentType != "type/"+older || string(value) != "value" {
			t.Fatalf("%s has type %q and value %q", older, m.ContentType, value)
		}
	}
	s.Sweep(func(m Meta) bool { return m.ContentType < "type/"+keyOf(4900) })
	s.Clear()
	if n := len(s.types.ids); n != 0 {
		t.Errorf("%d types are still interned in an empty store", n)
	}
}

func TestHitsDoNotAllocate(t *testing.T) {
	bothPolicies(t, func(t *testing.T, adaptive bool) {
		s := open(t, Config{Budget: 8 << 20, Adaptive: adaptive})
		small, large := bytes.Repeat([]byte("k"), 100), []byte("large")
		s.Set(string(small), Meta{ContentType: "text/plain"}, make([]byte, 1000))
		s.Set(string(large), Meta{ContentType: "image/png"}, make([]byte, 1<<20))
		var buf Buffer
		defer buf.Release()
		allocs := testing.AllocsPerRun(5, func() {
			for range 500 {
				_, a, _ := s.Get(small, &buf)
				if _, b, _ := s.Get(large, &buf); len(a)+len(b) != 1000+1<<20 {
					t.Fatal("missed")
				}
			}
		})
		if allocs != 0 {
			t.Errorf("%v allocations in 1,000 hits", allocs)
		}
	})
}

func TestOnEvictMayUseTheStore(t *testing.T) {
	var s *Store
	var told uint64
	s = open(t, Config{Budget: 10 << 10, OnEvict: func(key string) {
		if told++; has(s, key) || s.Delete(key) {
			t.Errorf("%s is still there", key)
		}
	}})
	fill(t, s, 0, 200, 100)
	if stats := s.Stats(); stats.Evictions != told || int64(told)+stats.Entries != 200 {
		t.Errorf("told of %d evictions; stats are %+v", told, stats)
	}
}

func TestClosedStoreIsEmpty(t *testing.T) {
	s := open(t, Config{Budget: 1 << 20})
	fill(t, s, 0, 10, 100)
	s.Close()
	if s.Set("key", Meta{}, nil) || has(s, keyOf(0)) || s.Stats() != (Stats{}) {
		t.Errorf("stats after Close: %+v", s.Stats())
	}
}

func TestSweepSeesEveryEntry(t *testing.T) {
	const n = 30_000
	s := open(t, Config{Budget: 64 << 20})
	fill(t, s, 0, n, 10)
	seen := 0
	s.Sweep(func(m Meta) bool { seen++; return m.ETag%10 != 0 }) // so many that the tables shrink meanwhile
	if seen != n {
		t.Errorf("saw %d of %d entries", seen, n)
	}
	for i := range n {
		if has(s, keyOf(i)) != (i%10 == 0) {
			t.Fatalf("entry %d: present = %v", i, i%10 != 0)
		}
	}
}

// A node hands its entries off under load, and the hottest must not slip past.
func TestRecentMissesNothingUnderTraffic(t *testing.T) {
	bothPolicies(t, func(t *testing.T, adaptive bool) {
		const n = 5000
		s, random := open(t, Config{Budget: n * 100, Adaptive: adaptive}), rand.New(rand.NewPCG(1, 1))
		fill(t, s, 0, n, 10)
		for range n {
			has(s, keyOf(random.IntN(n)))
		}
		seen, added := map[string]bool{}, n
		for key, m := range s.Recent {
			if seen[key] = true; key != keyOf(int(m.ETag)) {
				t.Fatalf("%s came with the meta of %d", key, m.ETag)
			}
			has(s, keyOf(random.IntN(n)))
			if len(seen)%8 == 0 {
				s.Delete(keyOf(random.IntN(n)))
				fill(t, s, added, added+2, 10)
				added += 2
			}
		}
		for i := range n {
			if has(s, keyOf(i)) && !seen[keyOf(i)] {
				t.Fatalf("entry %d was there throughout, but not listed", i)
			}
		}
	})
}

func TestReplacingLeavesNoGap(t *testing.T) {
	s := open(t, Config{Budget: 1 << 20})
	fill(t, s, 0, 1, 10)
	done := make(chan struct{})
	var reader sync.WaitGroup
	reader.Go(func() {
		for has(s, keyOf(0)) {
			select {
			case <-done:
				return
			default:
			}
		}
		t.Error("the key was absent")
	})
	for i := range 2000 {
		fill(t, s, 0, 1, i*20)
	}
	close(done)
	reader.Wait()
}

// Every operation runs against every other. A value names its key and length in
// its ETag, so another key's bytes, or torn or freed ones, show.
func TestConcurrentUse(t *testing.T) {
	bothPolicies(t, func(t *testing.T, adaptive bool) {
		const keys, budget = 1500, 2 << 20
		s := open(t, Config{Budget: budget, Adaptive: adaptive})
		var workers sync.WaitGroup
		var bufs [6]Buffer
		for worker := range bufs {
			workers.Go(func() {
				random, buf := rand.New(rand.NewPCG(1, uint64(worker))), &bufs[worker]
				for step := range 8000 {
					i := random.IntN(1 + random.IntN(keys))
					key := strconv.Itoa(i)
					m, value, ok := s.Get([]byte(key), buf)
					disturb(s, random, key, budget)
					if !ok || step%8 == 0 {
						size := random.IntN(1 << random.IntN(17))
						etag := uint64(i)<<32 | uint64(size)
						s.Set(key, Meta{ETag: etag, ContentType: key}, pattern(etag, size))
					}
					if ok && (m.ETag>>32 != uint64(i) || m.ContentType != key || !bytes.Equal(value, pattern(m.ETag, int(uint32(m.ETag))))) {
						t.Errorf("key %s gave %+v with %d wrong bytes", key, m, len(value))
						return
					}
					if worker == 0 && step == 7800 {
						s.Close()
					}
				}
			})
		}
		workers.Wait()
		for i := range bufs {
			bufs[i].Release()
		}
		if n, stats := mappedRegions(s.arena), s.Stats(); n != 0 || stats.Pinned != 0 || len(s.types.ids) != 0 {
			t.Errorf("left after Close: %d regions, %d types, %+v", n, len(s.types.ids), stats)
		}
	})
}

func disturb(s *Store, random *rand.Rand, key string, budget int64) {
	switch n := random.IntN(10_000); {
	case n == 0:
		s.Clear()
	case n < 5:
		s.Sweep(func(m Meta) bool { return m.ETag%4 == 0 })
	case n < 10:
		s.Recent(func(string, Meta) bool { return true })
	case n < 20:
		s.SetBudget(budget/4 + random.Int64N(budget))
	case n < 300:
		s.Delete(key)
	}
}
