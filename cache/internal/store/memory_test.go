package store

import (
	"bytes"
	"os"
	"runtime"
	"testing"

	"github.com/ringfill/ringfill/internal/testkit"
)

// footprint adds up what the store has taken for its entries, from the
// allocators' side.
func footprint(s *Store) (sum int64) {
	for i := range s.slabs.byClass {
		sum += int64(len(s.slabs.byClass[i].pages)) * pageSize
	}
	for i := range s.shards {
		for _, cell := range s.shards[i].table() {
			if sum += 8; cell != 0 && s.arena.entry(ref(cell)).isLarge() {
				sum += int64(resident(s.arena.entry(ref(cell)).size()))
			}
		}
	}
	if p, ok := s.policy.(*adaptive); ok {
		sum += 8 * int64(len(p.sketch.at))
	}
	return sum
}

func TestEachSizeGetsTheTightestSlot(t *testing.T) {
	for size := headerSize; size <= maxSlot; size++ {
		class := classOf(size)
		if class >= classes || strideOf(class) < size || class > 0 && strideOf(class-1) >= size || strideOf(class)%8 != 0 {
			t.Fatalf("size %d is in class %d, of %d bytes", size, class, strideOf(class))
		}
	}
}

func TestSmallEntriesAreDense(t *testing.T) {
	const budget = 4 << 20
	s := open(t, Config{Budget: budget})
	fill(t, s, 0, 40_000, 100)
	if kept := s.Stats().Entries * (256 << 20 / budget); kept < 1_500_000 {
		t.Errorf("256 MiB would keep %d entries of 16 + 100 bytes", kept)
	}
}

func TestMemoryFollowsShiftingSizes(t *testing.T) {
	if os.Getpagesize() != 4096 {
		t.Skip("larger system pages waste more on values near 16 KiB")
	}
	bothPolicies(t, func(t *testing.T, adaptive bool) {
		const budget = 8 << 20
		s, next := open(t, Config{Budget: budget, Adaptive: adaptive}), 0
		for _, size := range []int{100, 1 << 10, 12_300, 16 << 10, 1 << 20, 33_000, 4 << 10, 100} {
			n := budget * 5 / 4 / (size + 64)
			fill(t, s, next, next+n, size)
			next += n
			stats := s.Stats()
			if taken := footprint(s); stats.Bytes > budget || taken > stats.Bytes+5*pageSize {
				t.Errorf("values of %d: took %d bytes and counted %d of %d", size, taken, stats.Bytes, budget)
			}
			if !adaptive && size >= 1<<10 && stats.Payload < budget*7/10 {
				t.Errorf("values of %d: payload is %d of %d", size, stats.Payload, budget)
			}
		}
		s.Sweep(func(Meta) bool { return true })
		if spare := s.arena.spareBytes; spare > budget/32 {
			t.Errorf("%d bytes are kept spare", spare)
		}
		s.SetBudget(0)
		if n := mappedRegions(s.arena); !adaptive && n != 0 {
			t.Errorf("%d regions are mapped for no entries", n)
		}
	})
}

func TestEntriesAreNotHeapObjects(t *testing.T) {
	objects := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapObjects)
	}
	s, before := open(t, Config{Budget: 1 << 30}), objects()
	fill(t, s, 0, 50_000, 100)
	fill(t, s, 50_000, 51_000, 20_000)
	if grown := objects() - before; grown > 500 {
		t.Errorf("51,000 entries added %d heap objects", grown)
	}
}

func TestSlowReadersKeepTheirBytes(t *testing.T) {
	const budget, size = 8 << 20, 1 << 20
	s := open(t, Config{Budget: budget})
	var readers [20]Buffer
	var values [len(readers)][]byte
	for i := range readers {
		fill(t, s, i, i+1, size)
		_, values[i], _ = s.Get([]byte(keyOf(i)), &readers[i])
		stats := s.Stats()
		if stats.Bytes+min(stats.Pinned, budget/2) > budget || stats.Bytes+stats.Pinned < int64(i+1)*size {
			t.Fatalf("with %d slow readers: %+v", i+1, stats)
		}
	}
	if stats := s.Stats(); stats.Entries < 3 {
		t.Errorf("slow readers emptied the cache: %+v", stats)
	}
	s.Close()
	for i := range readers {
		if !bytes.Equal(values[i], pattern(uint64(i), size)) {
			t.Errorf("value %d changed under its reader", i)
		}
		readers[i].Release()
		readers[i].Release()
	}
	if n, pinned := mappedRegions(s.arena), s.Stats().Pinned; n != 0 || pinned != 0 {
		t.Errorf("%d regions and %d pinned bytes are left", n, pinned)
	}
}

func TestDroppedStoreGivesItsMemoryBack(t *testing.T) {
	s := New(Config{Budget: 8 << 20, Adaptive: true})
	s.onEvict = func(self *Store) func(string) { return func(string) { self.Stats() } }(s) // as a group's would
	fill(t, s, 0, 1000, 100)
	fill(t, s, 0, 2, 1<<20)
	var buf Buffer
	_, value, _ := s.Get([]byte(keyOf(1)), &buf)
	a := s.arena
	testkit.Eventually(t, "all but the pinned value to be freed", func() bool {
		runtime.GC()
		return mappedRegions(a) == 1 && a.pinned.Load() > 0
	})
	if !bytes.Equal(value, pattern(1, 1<<20)) {
		t.Error("the pinned value changed")
	}
	if buf.Release(); mappedRegions(a) != 0 {
		t.Error("the last region is still mapped")
	}
}

func TestEvictsWhenMemoryRunsOutFirst(t *testing.T) {
	s := open(t, Config{Budget: 1 << 40})
	regions := make([]*region, 1<<regionBits)
	s.arena.regions.Store(&regions)
	if s.Set("key", Meta{}, nil) {
		t.Fatal("stored an entry with no region to be had")
	}
	s.arena.vacant = []int{1<<regionBits - 1}
	fill(t, s, 0, 2000, 10_000)
	if stats := s.Stats(); stats.Evictions == 0 || stats.Entries < batch || !has(s, keyOf(1999)) {
		t.Errorf("with one region: %+v", stats)
	}
}
