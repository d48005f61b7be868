package store

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // the command line still overrides it
		panic(err)
	}
	os.Exit(m.Run())
}

type modelEntry struct {
	key   string
	meta  Meta
	value []byte
}

// model is the plainest cache that could work, run in step with a Store. It
// learns of evictions from OnEvict, and under LRU checks each of them.
type model struct {
	store    *Store
	adaptive bool
	budget   int64
	entries  []modelEntry // most recently used first
	evicted  []string
	buf      Buffer
	held     Buffer // a slow reader
	heldGot  []byte
	heldWant []byte
}

func (m *model) take(key string) (modelEntry, bool) {
	i := slices.IndexFunc(m.entries, func(e modelEntry) bool { return e.key == key })
	if i < 0 {
		return modelEntry{}, false
	}
	e := m.entries[i]
	m.entries = slices.Delete(m.entries, i, i+1)
	return e, true
}

func (m *model) applyEvictions(t *rapid.T) {
	for _, key := range m.evicted {
		if oldest := m.entries[len(m.entries)-1].key; !m.adaptive && key != oldest {
			t.Fatalf("evicted %q, but %q was used longest ago", key, oldest)
		}
		if _, ok := m.take(key); !ok {
			t.Fatalf("evicted %q, which was not there", key)
		}
	}
	m.evicted = nil
}

func drawKey(t *rapid.T) string {
	n := rapid.IntRange(0, 60).Draw(t, "key")
	return strings.Repeat("\x00k\xff", n%4*n) + fmt.Sprint(n)
}

func (m *model) set(t *rapid.T) {
	size := rapid.OneOf(rapid.IntRange(0, 40), rapid.IntRange(0, 3000),
		rapid.IntRange(maxSlot-400, maxSlot+10), rapid.IntRange(0, 200_000)).Draw(t, "size")
	e := modelEntry{key: drawKey(t), meta: Meta{
		ETag:        rapid.Uint64().Draw(t, "etag"),
		Born:        rapid.Int64Range(0, 1<<48-1).Draw(t, "born"),
		Expires:     rapid.Int64Range(0, 1<<48-1).Draw(t, "expires"),
		ContentType: rapid.SampledFrom([]string{"", "text/plain", strings.Repeat("t", 255)}).Draw(t, "type"),
		Flags:       rapid.Uint8().Draw(t, "flags"),
	}}
	e.value = pattern(e.meta.ETag, size)
	stored := m.store.Set(e.key, e.meta, e.value)
	m.take(e.key)
	m.applyEvictions(t)
	if stored {
		m.entries = slices.Insert(m.entries, 0, e)
	} else if roomy := int64(size+len(e.key))*4/3 + 200; roomy <= m.budget && os.Getpagesize() == 4096 {
		t.Fatalf("refused %d bytes with a budget of %d", size, m.budget)
	}
}

func (m *model) get(t *rapid.T, buf *Buffer) (got, want []byte) {
	key := drawKey(t)
	meta, got, found := m.store.Get([]byte(key), buf)
	e, there := m.take(key)
	if found != there || found && *meta != e.meta || !bytes.Equal(got, e.value) {
		t.Fatalf("Get(%q) = %v, %d bytes, %v; want %v, %d bytes, %v", key, meta, len(got), found, e.meta, len(e.value), there)
	}
	if there {
		m.entries = slices.Insert(m.entries, 0, e)
	}
	return got, e.value
}

func (m *model) check(t *rapid.T) {
	var want, got []string
	var payload int64
	for _, e := range m.entries {
		want = append(want, e.key)
		payload += int64(len(e.key) + len(e.value))
	}
	for key := range m.store.Recent {
		got = append(got, key)
	}
	if m.adaptive {
		slices.Sort(want)
		slices.Sort(got)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("Recent gave %q, want %q", got, want)
	}
	s := m.store.Stats()
	if s.Entries != int64(len(want)) || s.Payload != payload || s.Bytes < payload || s.Bytes > m.budget {
		t.Fatalf("stats %+v with %d entries, %d payload and a budget of %d", s, len(want), payload, m.budget)
	}
	if !bytes.Equal(m.heldGot, m.heldWant) {
		t.Fatal("a value changed under its reader")
	}
}

func TestAgainstModel(t *testing.T) {
	budgets := rapid.SampledFrom([]int64{2 << 10, 20 << 10, 150 << 10, 1 << 20})
	rapid.Check(t, func(t *rapid.T) {
		m := &model{adaptive: rapid.Bool().Draw(t, "adaptive"), budget: budgets.Draw(t, "budget")}
		m.store = New(Config{m.budget, m.adaptive, func(key string) { m.evicted = append(m.evicted, key) }})
		t.Repeat(map[string]func(*rapid.T){
			"": m.check,
			"traffic": func(t *rapid.T) {
				for range 10 {
					m.set(t)
					m.get(t, &m.buf)
					m.get(t, &m.buf)
				}
			},
			"hold": func(t *rapid.T) { m.heldGot, m.heldWant = m.get(t, &m.held) },
			"delete": func(t *rapid.T) {
				key := drawKey(t)
				if _, there := m.take(key); m.store.Delete(key) != there {
					t.Fatalf("Delete(%q) = %v", key, !there)
				}
			},
			"sweep": func(*rapid.T) {
				m.store.Sweep(func(meta Meta) bool { return meta.Flags%3 == 1 })
				m.entries = slices.DeleteFunc(m.entries, func(e modelEntry) bool { return e.meta.Flags%3 == 1 })
			},
			"resize or clear": func(t *rapid.T) {
				if rapid.IntRange(0, 4).Draw(t, "clear") == 4 {
					m.store.Clear()
					m.entries = nil
				}
				m.budget = budgets.Draw(t, "budget")
				m.store.SetBudget(m.budget)
				m.applyEvictions(t)
			},
		})
		m.store.Close()
		m.buf.Release()
		m.held.Release()
		if n, pinned := mappedRegions(m.store.arena), m.store.Stats().Pinned; n != 0 || pinned != 0 {
			t.Fatalf("%d regions and %d pinned bytes are left after Close", n, pinned)
		}
	})
}

// pattern returns size bytes that depend on seed and on their place.
func pattern(seed uint64, size int) []byte {
	unit := fmt.Appendf(nil, "<%d>", seed)
	return bytes.Repeat(unit, size/len(unit)+1)[:size]
}

func mappedRegions(a *arena) (n int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, g := range *a.regions.Load() {
		if g != nil {
			n++
		}
	}
	return n
}
