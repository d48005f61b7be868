package store

import (
	"math"
	"slices"
)

// Sweep drops the entries for which dead returns true, without counting them as
// evictions. It sees every entry that is there from start to end. It holds up
// no reader, and other writers only for a batch at a time. dead runs under the
// writers' lock: it must be quick and must not call the Store.
func (s *Store) Sweep(dead func(Meta) bool) {
	var refs []ref
	for i := range s.shards {
		// Places in a table shift between batches, so progress is kept as a hash.
		for lo := uint64(0); lo <= math.MaxUint32; {
			s.mu.Lock()
			h := &s.shards[i]
			hi := min(lo+math.MaxUint32/uint64(1+h.count/batch), math.MaxUint32)
			refs = h.between(refs[:0], uint32(lo), uint32(hi))
			s.dropDead(refs, dead)
			lo = hi + 1
		}
	}
}

// dropDead ends a batch of Sweep and releases mu.
func (s *Store) dropDead(refs []ref, dead func(Meta) bool) {
	defer s.finishWrite()
	var rare string
	for _, r := range refs {
		if e := s.arena.entry(r); dead(e.meta(s.types.of(e, &rare))) {
			s.drop(r)
		}
	}
}

type listed struct {
	key  string
	meta Meta
}

// Recent calls yield for the entries, most recently used first, until it
// returns false. Under the adaptive policy that order is rough.
//
// No lock is held in yield, which may call the Store. An entry that is there
// from start to end is yielded at least once; one that is written or deleted
// meanwhile may or may not be. Until Recent returns, hits leave the eviction
// order as it is.
func (s *Store) Recent(yield func(key string, m Meta) bool) {
	s.mu.Lock()
	s.catchUp()
	c := &cursor{queue: window, next: s.queues.of[window].newest}
	s.queues.cursors = append(s.queues.cursors, c)
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.catchUp()
		s.queues.cursors = slices.DeleteFunc(s.queues.cursors, func(other *cursor) bool { return other == c })
	}()

	for page := s.list(nil, c); len(page) > 0; page = s.list(page[:0], c) {
		for _, l := range page {
			if !yield(l.key, l.meta) {
				return
			}
		}
	}
}

// list appends the next batch of entries and advances c past them.
func (s *Store) list(page []listed, c *cursor) []listed {
	s.mu.Lock()
	defer s.mu.Unlock()
	var rare string
	for len(page) < batch {
		if c.next != 0 {
			e := s.arena.entry(c.next)
			page = append(page, listed{string(e.key()), e.meta(s.types.of(e, &rare))})
			c.next = e.older
			continue
		}
		if c.queue == queueCount-1 {
			break
		}
		c.queue++
		c.next = s.queues.of[c.queue].newest
	}
	return page
}
