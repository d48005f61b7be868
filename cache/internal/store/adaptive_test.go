package store

import (
	"math/rand/v2"
	"strconv"
	"testing"
)

// replay returns the hit ratio of n requests on a cache of the given entries.
func replay(t *testing.T, adaptive bool, entries, n int, next func(i int) int) float64 {
	s := open(t, Config{Adaptive: adaptive})
	s.SetBudget(int64(entries) * (costOf(minSlot) + s.queues.surcharge))
	var buf Buffer
	var key []byte
	hits := 0
	for i := range n {
		key = strconv.AppendInt(key[:0], int64(next(i)), 10)
		if _, _, ok := s.Get(key, &buf); ok {
			hits++
		} else {
			s.Set(string(key), Meta{}, nil)
		}
	}
	return float64(hits) / float64(n)
}

// The sizes are over what a shadow holds, so that sampling takes part. The
// store's hash is random, and moves these ratios by a point or two.
func TestAdaptiveAgainstLRU(t *testing.T) {
	const entries, n = 1200, 60_000
	loop := func(_ *rand.Rand, i int) int { return i % (2 * entries) }
	recency := func(r *rand.Rand, i int) int { return 1e6 + i/3 - i%3*r.IntN(entries/3) }
	for name, c := range map[string]struct {
		next func(r *rand.Rand, i int) int
		lead float64
	}{
		"loop": {loop, 0.40},
		"scans": {func(r *rand.Rand, i int) int {
			if i/2000%2 == 1 {
				return 1e6 + i
			}
			return r.IntN(entries * 3 / 4)
		}, 0.12},
		"recency": {recency, -0.05},
		"recency, then a loop": {func(r *rand.Rand, i int) int {
			if i < n/3 {
				return recency(r, i)
			}
			return loop(r, i)
		}, 0.10},
	} {
		t.Run(name, func(t *testing.T) {
			ratio := func(adaptive bool) float64 {
				r := rand.New(rand.NewPCG(1, 1))
				return replay(t, adaptive, entries, n, func(i int) int { return c.next(r, i) })
			}
			adaptive, lru := ratio(true), ratio(false)
			t.Logf("adaptive hit %.3f and LRU %.3f", adaptive, lru)
			if adaptive-lru < c.lead {
				t.Errorf("want a lead of %.2f", c.lead)
			}
		})
	}
}

func TestSketchCountsSaturatesAndFades(t *testing.T) {
	var k sketch
	k.fit(newArena(), 100, nil)
	const often, seldom, never = 0x12345678, 0x9abcdef0, 0x0fedcba9
	for range 40 {
		k.add(often, 100)
	}
	for range 4 {
		k.add(seldom, 100)
	}
	counts := func() [3]uint64 { return [3]uint64{k.estimate(often), k.estimate(seldom), k.estimate(never)} }
	if got := counts(); got != [3]uint64{15, 4, 0} {
		t.Errorf("counts = %v", got)
	}
	if k.add(seldom, 20); counts() != [3]uint64{7, 2, 0} {
		t.Errorf("counts at the end of a period = %v", counts())
	}
}
