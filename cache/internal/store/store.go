package store

import (
	"hash/maphash"
	"math/bits"
	"runtime"
	"sync"
)

// Config describes a Store.
type Config struct {
	// Budget is the most that the entries may cost, in bytes: keys, values,
	// headers, the index, and the rounding of each to a slot or to pages.
	Budget int64

	// Adaptive picks the eviction policy that resists scans and loops, in
	// place of LRU.
	Adaptive bool

	// OnEvict, if not nil, is told each key that was dropped for lack of room.
	// It runs inside Set and SetBudget with none of the store's locks held,
	// but under any lock of their caller's: it must not call back into a group.
	OnEvict func(key string)
}

// Stats is a snapshot of a Store.
type Stats struct {
	Entries   int64
	Bytes     int64  // what the entries cost; never over the budget
	Payload   int64  // the part of Bytes that is keys and values
	Pinned    int64  // the cost of values that are gone but still being read
	Evictions uint64 // entries dropped for lack of room
}

// A Store maps keys to values within a budget. It is safe for concurrent use.
// Its memory goes back to the system at Close, or else once it is unreachable.
type Store struct {
	seed     maphash.Seed // random, so that nobody can prepare keys that collide
	arena    *arena
	shards   []shard
	hits     []hitLog
	adaptive bool
	onEvict  func(key string)
	types    contentTypes // its bulk keeps what hits read off the cache lines of what writers write

	mu      sync.Mutex
	budget  int64
	closed  bool
	stats   Stats
	typed   [256]int // entries by typeID
	slabs   slabs
	queues  queues
	policy  policy
	evicted []string // for onEvict, once mu is released
}

// New returns an empty Store, which takes memory only as it fills.
func New(c Config) *Store {
	s := &Store{
		seed:     maphash.MakeSeed(),
		arena:    newArena(),
		shards:   make([]shard, powerOfTwo(c.Budget>>26, 16, 256)),
		hits:     make([]hitLog, powerOfTwo(2*int64(runtime.GOMAXPROCS(0)), 2, 16)),
		adaptive: c.Adaptive,
		onEvict:  c.OnEvict,
		types:    contentTypes{ids: map[string]uint8{}},
		budget:   c.Budget,
	}
	for i := range s.shards {
		s.shards[i].lanes = make([]lane, len(s.hits))
	}
	s.queues.arena = s.arena
	if c.Adaptive {
		s.queues.surcharge = sketchCost
	}
	s.reset()
	runtime.AddCleanup(s, (*arena).clear, s.arena)
	return s
}

// powerOfTwo rounds n up to a power of two from lo to hi.
func powerOfTwo(n, lo, hi int64) int {
	return 1 << bits.Len64(uint64(min(max(n, lo), hi)-1))
}

func (s *Store) shard(hash uint32) *shard { return &s.shards[int(hash)&(len(s.shards)-1)] }

func (s *Store) hash(key string) uint32 { return uint32(maphash.String(s.seed, key)) }

// Get returns the entry of key and counts as a use of it. The value must not be
// changed. It and the Meta stay valid, whatever happens to the entry or the Store, until buf
// is released or used again.
func (s *Store) Get(key []byte, buf *Buffer) (*Meta, []byte, bool) {
	buf.Release()
	hash := uint32(maphash.Bytes(s.seed, key))
	h := s.shard(hash)
	l := h.enter(buf)
	if hashIn(buf.noted.cell) != hash {
		buf.warmed = h.warm(s.arena, hash)
	}
	r, e := find(s.arena, h, hash, key)
	if e == nil {
		l.Unlock()
		runtime.KeepAlive(s) // its cleanup unmaps the table
		return nil, nil, false
	}
	e.readMeta(&buf.meta, s.types.of(e, &buf.rare))
	value := buf.hold(s.arena, r, e)
	l.Unlock()
	s.noteHit(buf, cellOf(hash, r))
	return &buf.meta, value, true
}

// Stats returns the current counts.
func (s *Store) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	stats.Pinned = s.arena.pinned.Load()
	return stats
}

// Clear drops every entry.
func (s *Store) Clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reset()
}

// Close drops every entry and makes Set refuse new ones.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.reset()
}

func (s *Store) reset() {
	for i := range s.shards {
		s.shards[i].swap(words{})
		s.shards[i].count = 0
	}
	s.arena.clear()
	s.limitSpares()
	for id, n := range s.typed {
		s.types.release(uint8(id), n)
	}
	clear(s.typed[:])
	clear(s.queues.of[:])
	for _, c := range s.queues.cursors {
		c.next = 0
	}
	s.stats = Stats{Evictions: s.stats.Evictions}
	s.slabs = slabs{arena: s.arena}
	s.policy = lru{&s.queues}
	if s.adaptive {
		s.policy = newAdaptive(s)
	}
}
