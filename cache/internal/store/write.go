package store

// batch is how many entries a long job handles before it lets other writers in.
const batch = 256

// Set stores a copy of value under key, evicting other entries to make room.
// Readers see the old entry or the new one, never neither.
//
// It returns false, and drops any old entry, if the new one alone costs more
// than the budget, its key is over 65,535 bytes or its content type over 255,
// the system has no memory to give, or the Store is closed.
func (s *Store) Set(key string, m Meta, value []byte) bool {
	if len(key) > maxKey || len(m.ContentType) > maxContentType {
		s.Delete(key)
		return false
	}
	d := draft{key: key, value: value, meta: m, hash: s.hash(key), typeID: s.types.acquire(m.ContentType)}
	s.mu.Lock()
	defer s.finishWrite()
	if s.put(&d) {
		return true
	}
	s.types.release(d.typeID, 1)
	s.delete(d.hash, key)
	return false
}

func (s *Store) put(d *draft) bool {
	size := d.size()
	cost := costOf(size) + s.queues.surcharge
	if !s.accepts(cost) {
		return false
	}
	r := s.alloc(size)
	if r == 0 {
		return false
	}
	e := s.arena.entry(r)
	if size <= maxSlot {
		d.writeTo(e)
	} else {
		// Megabytes take a while to copy, and nobody else knows this block yet.
		s.finishWrite()
		d.writeTo(e)
		s.mu.Lock()
		if !s.accepts(cost) {
			s.arena.free(r, size)
			return false
		}
		e.large().holders.Store(heldByStore)
	}

	s.catchUp()
	h := s.shard(d.hash)
	old, _ := find(s.arena, h, d.hash, d.key)
	if old != 0 {
		h.replace(d.hash, old, r)
		s.forget(old)
	} else {
		h.insert(s.arena, d.hash, r)
	}
	for s.stats.Entries > 0 && s.stats.Bytes+cost > s.room() {
		s.evict(cost)
	}
	s.count(e, +1)
	s.policy.add(r)
	return true
}

func (s *Store) accepts(cost int64) bool { return !s.closed && cost <= s.budget }

// room returns what the entries may cost now. Values that are gone but still
// being read count against the budget, though only up to half of it: refusing
// to cache would not free them, and would let slow readers empty the cache.
func (s *Store) room() int64 { return s.budget - min(s.arena.pinned.Load(), s.budget/2) }

// alloc finds memory for a record. If the system or the refs run out before
// the budget does, it evicts, so that the store does not freeze on old entries.
func (s *Store) alloc(size int) (r ref) {
	for {
		if size <= maxSlot {
			r = s.slabs.alloc(size)
		} else {
			r = s.arena.alloc(size, forLarge)
		}
		if r != 0 || s.stats.Entries == 0 {
			return r
		}
		for range min(batch, s.stats.Entries) {
			s.evict(0)
		}
		s.slabs.compact(s.moved)
	}
}

// Delete drops the entry of key and reports whether there was one.
func (s *Store) Delete(key string) bool {
	hash := s.hash(key)
	s.mu.Lock()
	defer s.finishWrite()
	return s.delete(hash, key)
}

func (s *Store) delete(hash uint32, key string) bool {
	r, _ := find(s.arena, s.shard(hash), hash, key)
	if r != 0 {
		s.drop(r)
	}
	return r != 0
}

// SetBudget changes the budget, and evicts until the entries fit it.
func (s *Store) SetBudget(n int64) {
	s.mu.Lock()
	defer s.finishWrite()
	s.budget = n
	s.limitSpares()
	s.catchUp()
	for done := 1; s.stats.Entries > 0 && s.stats.Bytes > s.budget; done++ {
		s.evict(0)
		if done%batch == 0 {
			s.finishWrite()
			s.mu.Lock()
		}
	}
}

// limitSpares lets the arena keep freed memory of up to a 32nd of the budget.
func (s *Store) limitSpares() {
	if !s.closed {
		s.arena.keepSpare(int(min(max(s.budget/32, 0), maxSpareBytes)))
	}
}

func (s *Store) evict(incoming int64) {
	r := s.policy.victim(incoming)
	if s.onEvict != nil {
		s.evicted = append(s.evicted, string(s.arena.entry(r).key()))
	}
	s.stats.Evictions++
	s.drop(r)
}

func (s *Store) drop(r ref) {
	hash := s.arena.entry(r).hash
	s.shard(hash).remove(s.arena, hash, r)
	s.forget(r)
}

// forget frees an entry that has left the index.
func (s *Store) forget(r ref) {
	e := s.arena.entry(r)
	s.queues.remove(r)
	s.count(e, -1)
	s.types.release(e.typeID, 1)
	if !e.isLarge() {
		s.slabs.free(r)
	} else if s.arena.disown(r) {
		s.arena.free(r, e.size())
	}
}

func (s *Store) count(e *entry, sign int64) {
	s.stats.Entries += sign
	s.stats.Bytes += sign * s.queues.cost(e)
	s.stats.Payload += sign * e.payload()
	s.typed[e.typeID] += int(sign)
}

// finishWrite closes the holes that a write left, releases mu and reports the
// evictions. Refs to small entries do not survive it.
func (s *Store) finishWrite() {
	s.slabs.compact(s.moved)
	evicted := s.evicted
	s.evicted = nil
	s.mu.Unlock()
	for _, key := range evicted {
		s.onEvict(key)
	}
}

func (s *Store) moved(from, to ref) {
	hash := s.arena.entry(to).hash
	s.shard(hash).replace(hash, from, to)
	s.queues.relocate(from, to)
}
